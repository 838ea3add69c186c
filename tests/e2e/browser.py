"""Headless Chromium on a node's console."""

import os
import shutil

from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

from lab.network import wait_for

OFFLINE = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


class Browser:
    def __init__(self, downloads, width=1360, height=900):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        flags = ["--headless", "--disable-gpu", "--no-first-run", "--no-proxy-server", *OFFLINE]
        for flag in flags + (["--no-sandbox"] if os.geteuid() == 0 else []):
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        self.driver = webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)
        saving = {"behavior": "allow", "downloadPath": str(downloads)}
        self.driver.execute_cdp_cmd("Browser.setDownloadBehavior", saving)
        self.resize(width, height)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.driver.quit()

    def resize(self, width, height):
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)

    def block(self, url_pattern):
        """Makes the requests for such URLs fail."""
        self.driver.execute_cdp_cmd("Network.enable", {})
        self.driver.execute_cdp_cmd("Network.setBlockedURLs", {"urls": [url_pattern]})

    def all(self, selector):
        return self.driver.find_elements(By.CSS_SELECTOR, selector)

    def find(self, selector, text=""):
        """Waits for an element that shows `text`."""

        def look():
            try:
                return next((each for each in self.all(selector) if each.is_displayed() and text in each.text), None)
            except StaleElementReferenceException:  # the page has just been refreshed
                return None

        return wait_for(f"{selector} with {text!r}", look, 30)

    def log_in(self, url, token):
        self.driver.get(url)
        self.find("#token").send_keys(token, Keys.ENTER)

    def complaints(self):
        """What the browser's console has shown since the last call."""
        return [entry["message"] for entry in self.driver.get_log("browser")]
