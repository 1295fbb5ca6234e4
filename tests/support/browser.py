"""Chromium, kept to files and loopback."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright


@contextmanager
def browser_page(chromium):
    arguments = [
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=arguments)
        try:
            yield browser.new_page(viewport={"width": 1300, "height": 950})
        finally:
            browser.close()
