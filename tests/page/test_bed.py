import numpy as np
import pytest
from playwright.sync_api import expect

from bedside_clients.simulator import Patient
from tests.harness import wait_until
from tests.page.canvases import inked_height, placed_texts, wait_for_texts

PIXELS_PER_MM = 4


def confirmed(device, kind="representatives"):
    return {item["id"]: item["label"] for item in device.get(f"/{kind}")["items"] if item["confirmed"]}


def card_ids(page, at_least):
    expect(page.locator(".card").nth(at_least - 1)).to_be_visible()
    return page.locator(".card").evaluate_all("cards => cards.map((card) => Number(card.dataset.id))")


def test_the_paper_is_calibrated_and_shows_every_channel(page, admit, visit):
    device = admit("ICU 1", "paced").send(30)
    visit(f"bed/{device.id}/monitor")
    paper = page.locator(".paper canvas")
    wait_for_texts(paper, "ECG", "BP", "SV", "EOG", "10 mm/mV", "Pulse train", "Q")
    assert all(inked_height(paper, colour) > 15 for colour in ("bp", "sv", "eog", "pulses"))
    millivolts = np.ptp(Patient("paced").read(30)[0][-1500:])
    assert inked_height(paper, "ecg") == pytest.approx(10 * PIXELS_PER_MM * millivolts, rel=0.08)

    rr = np.diff([beat.time for beat in device.patient.true_beats]).mean()
    for speed in (25, 50):
        page.get_by_label("Paper speed").select_option(str(speed))

        def spacing_fits(speed=speed):
            spacing = np.diff([x for text, x in placed_texts(paper) if text == "Q"])
            return len(spacing) > 1 and np.allclose(spacing, speed * PIXELS_PER_MM * rr, rtol=0.02)

        wait_until(spacing_fits, f"beats spaced for {speed} mm/s")


def test_pausing_holds_the_paper_and_scrolls_back_to_an_alarm(page, admit, visit):
    device = admit("ICU 1", "vt").send(130)
    visit(f"bed/{device.id}/monitor")
    paper, position = page.locator(".paper canvas"), page.locator(".position")
    wait_for_texts(paper, "N")
    assert inked_height(page.locator(".trend canvas"), "ecg") > 30

    def labels():
        return {text for text, _ in placed_texts(paper)} & set("NV")

    page.get_by_role("button", name="Pause").click()
    expect(position).to_contain_text("Paused at")
    held = position.inner_text().split(",")[0]
    device.send(25)  # into the third run
    expect(page.locator(".alarm-text")).to_contain_text("V tach")
    expect(position).to_contain_text(held)
    assert labels() == {"N"}

    runs = page.locator(".alarm-list li", has_text="V tach")
    expect(runs).to_have_count(3)
    runs.last.locator(".link").click()
    expect(position).to_contain_text("2 min ago")
    wait_until(lambda: labels() == {"N", "V"}, "the onset of the first run")
    page.keyboard.press("ArrowLeft")
    wait_until(lambda: labels() == {"N"}, "the beats before it")
    runs.last.get_by_role("button", name="Acknowledge").click()
    expect(runs.last).to_contain_text("✓ test-clinician")

    page.get_by_role("button", name="Go live").click()
    expect(position).not_to_contain_text("Paused")
    wait_for_texts(paper, "V")


def test_limits_are_changed_and_results_exported(page, admit, visit):
    device = admit("ICU 1").send(20)
    visit(f"bed/{device.id}/monitor")
    page.get_by_role("button", name="Limits 40–140").click()
    page.get_by_label("Tachycardia over").fill("125")
    page.get_by_role("checkbox", name="Bigeminy").uncheck()
    expect(page.get_by_role("checkbox", name="Asystole")).to_have_count(0)
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("button", name="Limits 40–125 · 1 off")).to_be_visible()
    saved = {"tachycardia_bpm": 125, "ventricular_bigeminy_on": False, "pause_on": True}
    assert device.get("/alarm-limits").items() >= saved.items()
    with page.expect_download() as download:
        page.get_by_label("Export").select_option("csv")
    assert download.value.suggested_filename.endswith(".csv")
    assert len(download.value.path().read_text().splitlines()) == 1 + device.get()["beats"]


def test_a_deleted_recording_says_so(page, admit, visit, console):
    device = admit("ICU 1").send(15)
    visit(f"bed/{device.id}/monitor")
    wait_for_texts(page.locator(".paper canvas"), "N")
    device.delete()
    expect(page.get_by_text("no such recording")).to_be_visible()
    expect(page.get_by_text("Connection lost")).to_be_hidden()
    console[:] = [line for line in console if "status of 404" not in line]


def test_one_key_labels_a_representative_and_moves_on_and_undo_goes_back(page, admit, visit):
    device = admit("ICU 1", "ectopic").send(180).close()
    visit(f"bed/{device.id}/library")
    first, second, third, *_ = card_ids(page, 3)
    cards, selected = page.locator(".card"), page.locator('.card[aria-selected="true"]')
    counts = [item["count"] for item in device.get("/representatives")["items"]]
    expect(cards.first).to_contain_text(f"{counts[0]} beats")
    expect(cards.first).to_contain_text(f"{100 * counts[0] / sum(counts):.1f} %")
    assert inked_height(cards.first.locator("canvas"), "ecg") > 5

    page.keyboard.type("fq")  # faster than the service answers
    expect(selected).to_have_attribute("data-id", str(third))
    expect(page.get_by_role("status")).to_contain_text("2 of")
    assert confirmed(device) == {first: "F", second: "Q"}
    followers = device.get("/beats", label="F")["items"]
    expect(page.locator('.counts [title="Fusion"] dd')).to_have_text(str(len(followers)))

    cards.first.click()
    page.get_by_role("button", name="Supraventricular").click()
    expect(cards.first.locator(".letter")).to_have_text("S")
    page.keyboard.press("u")
    expect(cards.first.locator(".letter")).to_have_text("F")
    expect(selected).to_have_attribute("data-id", str(first))
    page.keyboard.press("Control+z")
    page.keyboard.press("u")
    expect(page.get_by_role("status")).to_contain_text("0 of")
    assert confirmed(device) == {}
    expect(page.get_by_role("button", name="Undo")).to_be_disabled()


def test_a_viewer_sees_members_in_context_but_cannot_label(page, admit, visit):
    device = admit("ICU 1", "bigeminy").send(90)
    visit(f"bed/{device.id}/library", role="viewer")
    page.locator(".card", has=page.locator('[data-label="V"]')).first.click()
    member = page.locator('.member-list[aria-busy="false"] .member').first
    canvas = member.locator("canvas")
    wait_for_texts(canvas, "N", "V")
    middle = canvas.bounding_box()["width"] / 2
    assert [text for text, x in placed_texts(canvas) if abs(x - middle) < 3] == ["V"]

    expect(page.get_by_role("button", name="Fusion")).to_be_disabled()
    page.keyboard.press("f")
    member.click()
    expect(page.locator(".position")).to_contain_text("Paused at")
    assert confirmed(device) == {}


def test_a_whole_cluster_is_labelled_and_undone(page, admit, visit):
    device = admit("ICU 1", "bigeminy").send(90).close()
    visit(f"bed/{device.id}/clusters")
    chosen = card_ids(page, 2)[1]
    card = page.locator(f'.card[data-id="{chosen}"]')
    card.click()
    page.keyboard.press("f")
    expect(card).to_contain_text("✓ Confirmed")
    (cluster,) = (item for item in device.get("/clusters")["items"] if item["id"] == chosen)
    assert [beat["index"] for beat in device.get("/beats", label="F")["items"]] == cluster["beats"]
    card.click()
    wait_for_texts(page.locator('.member-list[aria-busy="false"] canvas').first, "F✓")

    page.get_by_role("button", name="Undo").click()
    expect(card).to_contain_text("Unconfirmed")
    assert device.get("/beats", label="F")["items"] == []
