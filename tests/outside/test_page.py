"""The pages and the one-file report in Chromium. Screenshots go to target/screenshots."""

import json
import os
import shutil
import subprocess

import pytest
from conftest import ROOT, run
from selenium import webdriver
from selenium.common import WebDriverException
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

NASTY = "<img src=x onerror=alert(1)></script>#&+ %41"
QUIET = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"

# The least ratio of a text's luminance to that of the background behind it, as WCAG defines it.
LEAST_CONTRAST = """
const luminance = (colour) => {
  const [r, g, b] = colour.match(/[\\d.]+/g).map((x) => x / 255)
    .map((x) => (x <= 0.04045 ? x / 12.92 : ((x + 0.055) / 1.055) ** 2.4));
  return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
};
const behind = (node) => {
  const colour = getComputedStyle(node).backgroundColor;
  return colour === "rgba(0, 0, 0, 0)" ? behind(node.parentElement) : colour;
};
const hasText = (node) => [...node.childNodes].some((child) => child.nodeType === 3 && child.data.trim());
return Math.min(...[...document.querySelectorAll("body *:not(script)")].filter(hasText).map((node) => {
  const ratio = luminance(getComputedStyle(node).color) / luminance(behind(node));
  return Math.max(ratio, 1 / ratio);
}));
"""


@pytest.fixture(scope="module")
def company(reachd):
    """The address of `demo --serve`, with one more user."""
    with subprocess.Popen([reachd, "demo", "--serve"], stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = demo.stdout.readline().split()[1]
            event = json.dumps({"op": "assign", "user": NASTY, "group": "Payables"})
            run(reachd, "ingest", "-", "--server", url, input=event)
            run(reachd, "status", "--server", url)
            yield url
        finally:
            demo.terminate()


@pytest.fixture(scope="module")
def report(reachd, company, tmp_path_factory):
    file = tmp_path_factory.mktemp("report") / "report.html"
    run(reachd, "report", "--output", file, "--server", company)
    return file.as_uri()


@pytest.fixture(params=["company", "report"])
def start(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def browser(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "localhost,127.0.0.1")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = [*QUIET.split(), "disable-sync", "no-proxy-server", "disable-dev-shm-usage", "window-size=1280,900"]
    flags += [f"user-data-dir={tmp_path}", "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    # Chromium's sandbox does not start as root.
    for flag in flags + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        yield browser
        assert browser.get_log("browser") == []


def wait_to_see(browser, words):
    text = "return document.querySelector('main')?.innerText ?? ''"
    # A script fails if its page is replaced meanwhile.
    WebDriverWait(browser, 60, 0.05, [WebDriverException]).until(lambda _: words in browser.execute_script(text))


def press(browser, *keys):
    webdriver.ActionChains(browser).send_keys(*keys).perform()


def tab_to(browser, words):
    for _ in range(60):
        press(browser, Keys.TAB)
        focused = browser.switch_to.active_element
        if words in (focused.text, focused.get_attribute("name")):
            assert focused.value_of_css_property("outline-style") == "solid"
            return
    pytest.fail(f"the keyboard does not reach {words}")


def test_the_keyboard_leads_from_the_answer_to_a_path_and_to_a_user(browser, start):
    browser.get(start)
    assert browser.find_element(By.CSS_SELECTOR, "#overview h1").text == "3 of 5 invariants need attention"
    tab_to(browser, "pay-alone")
    press(browser, Keys.ENTER)
    wait_to_see(browser, "Suggested fix")
    path, fix = (browser.find_element(By.CSS_SELECTOR, name).rect for name in (".path", ".fix"))
    assert fix["x"] > path["x"] + path["width"]
    tab_to(browser, "amara")
    press(browser, Keys.ENTER)
    wait_to_see(browser, "Groups and values")
    wait_to_see(browser, "bruno, as FinanceLead, assigns amara to group Controllers")
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def test_search_finds_a_name_that_looks_like_markup_and_it_stays_text(browser, start):
    browser.get(start)
    tab_to(browser, "q")
    press(browser, "ONERROR", Keys.ENTER)
    wait_to_see(browser, "Search for")
    browser.find_element(By.CSS_SELECTOR, ".matches a").click()
    wait_to_see(browser, "Groups and values")
    assert browser.find_element(By.TAG_NAME, "h1").text == NASTY
    assert browser.find_elements(By.TAG_NAME, "img") == []
    browser.back()
    wait_to_see(browser, "Search for")


@pytest.mark.parametrize("scheme", ["light", "dark"])
@pytest.mark.parametrize("width", [340, 1280])
def test_every_page_fits_the_screen_and_can_be_read(browser, company, report, width, scheme):
    screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    media = {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", media)
    paths = {
        "overview": "",
        "invariant": "invariant?name=contractor-production",
        "user": "user?name=hana",
        "timeline": "timeline",
        "search": "search?q=a",
    }
    (ROOT / "target/screenshots").mkdir(parents=True, exist_ok=True)
    for name, url in {**{name: company + path for name, path in paths.items()}, "report": report}.items():
        browser.get(url)
        browser.save_screenshot(ROOT / f"target/screenshots/{name}-{width}-{scheme}.png")
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width, name
        assert browser.execute_script(LEAST_CONTRAST) >= 4.5, name
        assert all(badge.text for badge in browser.find_elements(By.CLASS_NAME, "badge")), name
    red = int(browser.find_element(By.TAG_NAME, "body").value_of_css_property("background-color")[5:].split(",")[0])
    assert (red < 128) == (scheme == "dark")
