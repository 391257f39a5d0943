import re

import numpy as np
from playwright.sync_api import expect

from tests.core.formats import programs
from tests.core.formats.samples import FS, simulated_ecg

ECG = simulated_ecg(30)[:, 0]
DROP = """([name, text, size]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([size ? new Uint8Array(size) : text], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


def drop(page, name, text="", size=0):
    page.evaluate(DROP, [name, text, size])


def test_a_csv_dropped_on_the_ward_reaches_its_library(page, visit, service):
    visit(role="admin")
    expect(page.get_by_role("heading", name="Ward")).to_be_visible()
    breath = np.sin(np.arange(len(ECG)) / 200).round(3)
    drop(page, "walk.csv", "ECG [mV],<b>Belt\n" + programs.rows(ECG, breath, sep=","))
    expect(page.locator(".question")).to_contain_text("Enter the sampling rate")
    expect(page.get_by_role("button", name="Analyse")).to_be_disabled()
    page.get_by_label("Sampling rate").fill(str(FS))
    page.keyboard.press("Enter")
    expect(page.get_by_label("Kind of ECG")).to_have_value("ecg")
    expect(page.locator(".understood header")).to_contain_text("CSV (commas) · 30 s")
    page.get_by_label("Kind of <b>Belt").select_option("Leave out")
    page.get_by_role("button", name="Analyse").click()

    expect(page).to_have_url(re.compile(r"#/bed/\w+/library$"))
    expect(page.locator(".card").first).to_be_visible()
    url = f"/v1/recordings/{page.url.split('/')[-2]}"
    recording = service.http.get(url).json()
    page.close()
    service.http.delete(url)
    assert (recording["bed"], recording["state"], recording["seconds_analysed"]) == ("walk", "closed", 30)
    assert [(c["name"], c["fs"]) for c in recording["channels"]] == [("ECG", FS)]
    assert recording["beats"] > 30


def test_the_limit_is_stated_and_a_refusal_is_explained(page, visit, console):
    visit("open", role="admin")
    expect(page.locator(".drop")).to_contain_text("At most 200 MB")
    drop(page, "huge.csv", size=200_000_001)
    expect(page.locator(".understood .problem")).to_contain_text("This is 201 MB, and the limit is 200 MB")
    page.get_by_label("Choose a file").set_input_files({"name": "a.edf", "mimeType": "", "buffer": b"no EDF"})
    expect(page.locator(".understood .problem")).to_contain_text("a.edf")
    assert "422" in console.pop()


def test_a_clinician_is_told_who_may_open_a_file(page, visit):
    visit("open")
    expect(page.locator("main")).to_contain_text("needs an admin's token")
