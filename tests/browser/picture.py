"""`python -m tests.browser.picture` renews the manual's picture of the explorer."""

from playwright.sync_api import expect

from tests.browser.driving import Tab, chromium, explore_command
from traitleap._packages import ROOT

if __name__ == "__main__":
    with explore_command("branching", ROOT) as command, chromium() as browser:
        (tab := Tab(browser, 1440, 900)).open(command.url)
        tab.press("Settings")
        tab.type(tab.part("span"), 10_000)
        tab.set_seed(1)
        tab.press("Fitness")
        tab.play_until(7600)
        tab.wait_until("now.x.length > 1", now="present place")
        expect(tab.part("progress").locator("progress")).to_have_count(0)
        tab.part("clock").click()
        tab.page.screenshot(path=ROOT / "docs/figures/explorer.png")
