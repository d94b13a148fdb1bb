"""The system's Chromium, headless. Nothing is downloaded."""

from contextlib import contextmanager

from selenium import webdriver
from selenium.common.exceptions import TimeoutException
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

from support.outside import program

_FLAGS = (
    "--headless=new",
    "--no-sandbox",  # the sandbox refuses to run as root, as CI does
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1440,1400",
)


class Page:
    patience_s = 120

    def __init__(self, driver):
        self.driver = driver

    def find(self, selector):
        return self.until(lambda: self.driver.find_element("css selector", selector))

    def click(self, selector):
        self.until(lambda: (found := self.find(selector)).is_displayed() and found.is_enabled())
        self.find(selector).click()

    def fill(self, **values):
        """Choose or type the values of the open form's fields."""
        for name, value in values.items():
            field = self.find(f"#dialog[open] [name={name}]")
            if field.tag_name == "select":
                Select(field).select_by_value(value)
            else:
                field.clear()
                field.send_keys(str(value))

    def values(self, *names):
        return [self.find(f"#dialog[open] [name={name}]").get_property("value") for name in names]

    def resize(self, width):
        size = {"width": width, "height": 1400, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.driver.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((node) => node.textContent)"
        return self.driver.execute_script(script, selector)

    def until(self, condition):
        try:
            return WebDriverWait(self.driver, self.patience_s, poll_frequency=0.1).until(lambda _: condition())
        except TimeoutException:
            shown = self.texts("#dialog[open], #banners, #figures, #details, #spectrum")
            raise AssertionError(f"it never came about; the page has {shown}, the console {self.errors()}") from None

    def until_text(self, selector, text):
        self.until(lambda: any(text in each for each in self.texts(selector)))

    def errors(self):
        """What the console has complained of since the last call."""
        return [entry["message"] for entry in self.driver.get_log("browser") if entry["level"] in ("SEVERE", "WARNING")]


@contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in _FLAGS:
        options.add_argument(flag)
    with webdriver.Chrome(options, Service(program("chromedriver"))) as driver:
        yield Page(driver)
