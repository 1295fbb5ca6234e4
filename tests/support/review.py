"""The review server in a thread, and its page in a browser."""

from contextlib import contextmanager
from threading import Thread

from nsca.review.server import review_server

LEFT, RIGHT = 74, 8  # the margins of a chart


@contextmanager
def reviewing(store):
    with review_server(str(store), author="reviewer") as server:
        thread = Thread(target=server.run)
        thread.start()
        try:
            yield server.url
        finally:
            server.stop()
            thread.join()


def wait_for_strip(page, time_s):
    shows = "([s, t]) => Math.abs(+s.dataset.start + s.dataset.span / 2 - t) < 0.3"
    strip = page.locator("#strip").element_handle()
    page.wait_for_function(shows, arg=[strip, time_s])


def place_of(page, time_s, height=0.5):
    """Where a time lies on the strip, in the page's coordinates."""
    strip = page.locator("#strip")
    box, (start, span) = (
        strip.bounding_box(),
        (float(strip.get_attribute(f"data-{n}")) for n in ("start", "span")),
    )
    x = box["x"] + LEFT + (box["width"] - LEFT - RIGHT) * (time_s - start) / span
    return x, box["y"] + height * box["height"]
