//! Headless Chromium, through as much of the WebDriver protocol as the tests need.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::{tools, wait_until};

pub const TAB: char = '\u{e004}';
pub const ENTER: char = '\u{e007}';

pub struct Browser {
    driver: Child,
    port: u16,
    session: String,
    directory: tempfile::TempDir,
    /// The driver would die of a closed pipe.
    _output: BufReader<ChildStdout>,
}

pub struct Element<'a> {
    browser: &'a Browser,
    id: String,
}

impl Browser {
    pub fn showing(page: &str) -> Self {
        let browser = Self::start();
        browser.show(page);
        browser
    }

    pub fn start() -> Self {
        tools::prepare();
        let directory = tempfile::tempdir().unwrap();
        let mut driver = Command::new("chromedriver")
            .arg("--port=0")
            .envs(["HOME", "TMPDIR"].map(|name| (name, directory.path())))
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut output = BufReader::new(driver.stdout.take().unwrap());
        let port = output.by_ref().lines().find_map(|line| {
            let line = line.unwrap();
            let (_, port) = line.split_once("successfully on port ")?;
            port.trim_end_matches('.').parse().ok()
        });
        let mut browser = Self {
            driver,
            port: port.expect("chromedriver did not start"),
            session: String::new(),
            directory,
            _output: output,
        };
        let mut flags = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--disable-dev-shm-usage",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            "--window-size=1400,1000",
        ];
        flags.extend(
            rustix::process::geteuid()
                .is_root()
                .then_some("--no-sandbox"),
        );
        let wanted = json!({ "capabilities": { "alwaysMatch": {
            "goog:chromeOptions": { "args": flags },
            "goog:loggingPrefs": { "browser": "ALL", "performance": "ALL" },
        } } });
        let started = browser.post("", wanted);
        browser.session = format!("/{}", started["sessionId"].as_str().unwrap());
        browser
    }

    pub fn open(&self, url: &str) {
        self.post("/url", json!({ "url": url }));
    }

    /// Waits until the page displays this text.
    #[track_caller]
    pub fn wait_for(&self, part: &str) {
        wait_until(&format!("the page shows {part:?}"), || {
            self.first("body").text().contains(part)
        });
    }

    /// Leaves it in `target/tmp/screenshots`, to be looked at.
    pub fn photograph(&self, name: &str) {
        let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join("screenshots");
        std::fs::create_dir_all(&directory).unwrap();
        let picture = STANDARD.decode(string(&self.get("/screenshot"))).unwrap();
        std::fs::write(directory.join(name).with_extension("png"), picture).unwrap();
    }

    /// Opens it as a file, with the logs of any earlier page forgotten.
    pub fn show(&self, page: &str) {
        let file = self.directory.path().join("page.html");
        std::fs::write(&file, page).unwrap();
        self.post("/url", json!({ "url": "about:blank" }));
        self.requests();
        self.complaints();
        self.post(
            "/url",
            json!({ "url": format!("file://{}", file.display()) }),
        );
    }

    fn exchange(&self, method: &str, path: &str, body: &str) -> std::io::Result<Value> {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port))?;
        let request = format!(
            "{method} /session{}{path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {}\r\n\r\n{body}",
            self.session,
            body.len()
        );
        stream.write_all(request.as_bytes())?;
        let (mut stream, mut head) = (BufReader::new(stream), String::new());
        while stream.read_line(&mut head)? > 2 {}
        let length = head.lines().find_map(|line| {
            let line = line.to_lowercase();
            line.strip_prefix("content-length:")?.trim().parse().ok()
        });
        let mut answer: Value = serde_json::from_reader(stream.take(length.unwrap_or(0)))?;
        match head.starts_with("HTTP/1.1 200") {
            true => Ok(answer["value"].take()),
            false => Err(std::io::Error::other(format!("{path} {body}: {answer}"))),
        }
    }

    fn post(&self, path: &str, body: Value) -> Value {
        self.exchange("POST", path, &body.to_string()).unwrap()
    }

    fn get(&self, path: &str) -> Value {
        self.exchange("GET", path, "").unwrap()
    }

    fn element(&self, reference: &Value) -> Element<'_> {
        let id = reference.as_object().unwrap().values().next().unwrap();
        Element {
            browser: self,
            id: string(id),
        }
    }

    pub fn all(&self, selector: &str) -> Vec<Element<'_>> {
        let found = self.post(
            "/elements",
            json!({ "using": "css selector", "value": selector }),
        );
        let found = found.as_array().unwrap().iter();
        found.map(|reference| self.element(reference)).collect()
    }

    #[track_caller]
    pub fn first(&self, selector: &str) -> Element<'_> {
        let first = self.all(selector).into_iter().next();
        first.unwrap_or_else(|| panic!("the page has no {selector}"))
    }

    /// Whether they are displayed or not.
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let elements = self.all(selector).into_iter();
        (elements.map(|element| string(&element.get("property/textContent")))).collect()
    }

    pub fn focused(&self) -> Element<'_> {
        self.element(&self.get("/element/active"))
    }

    pub fn title(&self) -> String {
        string(&self.get("/title"))
    }

    pub fn press(&self, key: char) {
        let strokes = ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key }));
        let keyboard = json!({ "type": "key", "id": "keyboard", "actions": strokes });
        self.post("/actions", json!({ "actions": [keyboard] }));
    }

    pub fn prefer(&self, scheme: &str) {
        let features = json!({ "features": [{ "name": "prefers-color-scheme", "value": scheme }] });
        let command = json!({ "cmd": "Emulation.setEmulatedMedia", "params": features });
        self.post("/goog/cdp/execute", command);
    }

    fn log(&self, kind: &str) -> Vec<String> {
        let entries = self.post("/se/log", json!({ "type": kind }));
        let entries = entries.as_array().unwrap().iter();
        entries.map(|entry| string(&entry["message"])).collect()
    }

    /// What has reached the console, such as a breach of the page's security policy.
    pub fn complaints(&self) -> Vec<String> {
        self.log("browser")
    }

    /// Every address that was asked for, the page's own too.
    pub fn requests(&self) -> Vec<String> {
        let events = self.log("performance").into_iter();
        events
            .map(|event| serde_json::from_str::<Value>(&event).unwrap()["message"].take())
            .filter(|event| event["method"] == "Network.requestWillBeSent")
            .map(|event| string(&event["params"]["request"]["url"]))
            .collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.exchange("DELETE", "", "");
        let _ = self.driver.kill();
        let _ = self.driver.wait();
    }
}

impl Element<'_> {
    fn get(&self, what: &str) -> Value {
        self.browser.get(&format!("/element/{}/{what}", self.id))
    }

    pub fn click(&self) {
        self.browser
            .post(&format!("/element/{}/click", self.id), json!({}));
    }

    pub fn type_in(&self, text: &str) {
        self.browser.post(
            &format!("/element/{}/value", self.id),
            json!({ "text": text }),
        );
    }

    /// Only what is displayed.
    pub fn text(&self) -> String {
        string(&self.get("text"))
    }

    /// What a screen reader calls it.
    pub fn label(&self) -> String {
        string(&self.get("computedlabel"))
    }

    pub fn style(&self, property: &str) -> String {
        string(&self.get(&format!("css/{property}")))
    }

    /// Left, top, right and bottom.
    pub fn bounds(&self) -> [f64; 4] {
        let area = self.get("rect");
        let [x, y, width, height] =
            ["x", "y", "width", "height"].map(|key| area[key].as_f64().unwrap());
        [x, y, x + width, y + height]
    }
}

fn string(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}
