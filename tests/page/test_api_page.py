from playwright.sync_api import expect


def test_the_apis_own_page_needs_no_other_host(page, service):
    foreign = []

    def refuse(route):
        foreign.append(route.request.url)
        route.abort()

    page.route(lambda url: not url.startswith(service.url), refuse)
    page.goto(f"{service.url}/docs")
    expect(page.get_by_text("/v1/recordings/{id}/chunks")).to_be_visible()
    assert foreign == []
