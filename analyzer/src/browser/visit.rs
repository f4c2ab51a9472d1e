//! One visit to a page: sets up each frame and worker, serves local files, and listens to the hook.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use base64::Engine;
use serde::Deserialize;
use serde_json::{Value, json};

use super::devtools::DevTools;
use super::site::{ORIGIN, Site};
use crate::platform::Interruption;
use crate::report::value::first;

const HOOK: &str = include_str!("hook.js");
const BINDING: &str = "ulpscopeReport";
/// How long a timed visit waits for a page to load, for its first draw, and for the GPU at the end.
const TO_LOAD: Duration = Duration::from_secs(60);
const TO_DRAW: Duration = Duration::from_secs(10);
const TO_FINISH: Duration = Duration::from_secs(300);
const POLL: Duration = Duration::from_millis(50);
/// A page is not trusted to stop sending.
const MOST_TEXT_BYTES: usize = 64 << 20;
const MOST_REMARKS: usize = 3;

#[derive(Clone, Copy)]
pub struct Timing {
    /// Counted from the first draw. Without it, the visit lasts until the window is closed.
    pub length: Option<Duration>,
    /// The page gets a clock that goes by frames and a fixed seed, and so many frames.
    pub steady_frames: Option<u32>,
}

/// What the hook says. A page can forge it, so it is only ever text.
#[derive(Deserialize)]
#[serde(tag = "event", rename_all = "kebab-case")]
enum Event {
    Text(PageText),
    Used { id: String },
    Asked,
    Context,
    Refused { kind: String },
    Lost,
    Loaded { status: u16 },
    Done,
}

#[derive(Clone, Deserialize)]
pub struct PageText {
    pub id: String,
    /// "vertex", "fragment" or "wgsl".
    pub kind: String,
    pub label: String,
    pub text: String,
}

#[derive(Default)]
pub struct Seen {
    /// Whether the browser has answered at all.
    pub has_started: bool,
    pub load_error: Option<String>,
    pub texts: BTreeMap<String, PageText>,
    /// The ids of the texts that were drawn with.
    pub used: BTreeSet<String>,
    pub has_context: bool,
    pub refused: BTreeSet<String>,
    pub has_lost_context: bool,
    /// The first exceptions of the page, and the local files that it missed.
    pub remarks: Vec<String>,
    /// Why the end of the page's work was not waited for.
    pub cut_short: Option<&'static str>,
}

pub struct Visit<'a> {
    tools: DevTools,
    site: &'a Site,
    timing: Timing,
    seen: Seen,
    sessions: BTreeSet<String>,
    main: Option<String>,
    /// The ids of the commands that wait for the blank page, and that open the real one.
    blank: u64,
    navigation: u64,
    loaded: Option<Instant>,
    first_draw: Option<Instant>,
    has_asked: bool,
    is_done: bool,
    /// The commands whose answers are waited for, with their sessions.
    awaited: BTreeMap<u64, String>,
}

impl<'a> Visit<'a> {
    pub fn new(tools: DevTools, site: &'a Site, timing: Timing) -> Visit<'a> {
        let (
            seen,
            sessions,
            main,
            blank,
            navigation,
            loaded,
            first_draw,
            has_asked,
            is_done,
            awaited,
        ) = Default::default();
        Visit {
            tools,
            site,
            timing,
            seen,
            sessions,
            main,
            blank,
            navigation,
            loaded,
            first_draw,
            has_asked,
            is_done,
            awaited,
        }
    }

    pub fn run(mut self, interruption: &Interruption) -> Seen {
        if self.site.is_local() {
            self.tools.send(
                "",
                "Fetch.enable",
                json!({"patterns": [{"urlPattern": format!("{ORIGIN}*")}]}),
            );
        }
        self.attach_below("");
        let start = Instant::now();
        let is_open = self.listen(|it| interruption.has_come() || it.is_over(start));
        if self.loaded.is_none() && self.first_draw.is_none() && !interruption.has_come() {
            self.seen.load_error.get_or_insert(
                if is_open {
                    "it had not loaded after a minute"
                } else {
                    "the browser ended before it had loaded"
                }
                .to_owned(),
            );
        }
        if is_open && self.seen.load_error.is_none() {
            for session in self.sessions.clone() {
                let id = self.tools.send(
                    &session,
                    "Runtime.evaluate",
                    json!({"expression": "ulpscopeFinish()", "awaitPromise": true}),
                );
                self.awaited.insert(id, session);
            }
            let start = Instant::now();
            self.listen(|it| {
                it.awaited.is_empty() || start.elapsed() > TO_FINISH || interruption.has_come()
            });
            if !self.awaited.is_empty() && !interruption.has_come() {
                self.seen.cut_short.get_or_insert("the page did not answer at the end");
            }
        }
        self.tools.send("", "Browser.close", json!({}));
        self.seen
    }

    fn is_over(&self, start: Instant) -> bool {
        let is_closed = self.main.as_ref().is_some_and(|it| !self.sessions.contains(it));
        let is_due =
            self.timing.length.is_some_and(|length| match (self.first_draw, self.loaded) {
                (Some(first_draw), _) => first_draw.elapsed() > length,
                (None, Some(loaded)) => {
                    loaded.elapsed() > if self.has_asked { length.max(TO_DRAW) } else { length }
                }
                (None, None) => start.elapsed() > TO_LOAD.max(length),
            });
        is_closed || is_due || self.is_done || self.seen.load_error.is_some()
    }

    /// Returns whether the browser is still there.
    fn listen(&mut self, until: impl Fn(&Self) -> bool) -> bool {
        while !until(self) {
            match self.tools.receive(POLL) {
                Ok(message) => self.handle(&message),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return false,
            }
        }
        true
    }

    fn attach_below(&mut self, session: &str) {
        self.tools.send(
            session,
            "Target.setAutoAttach",
            json!({"autoAttach": true, "waitForDebuggerOnStart": true, "flatten": true}),
        );
    }

    fn handle(&mut self, message: &Value) {
        let (params, text) =
            (&message["params"], |value: &Value| value.as_str().unwrap_or_default().to_owned());
        self.seen.has_started = true;
        match message["method"].as_str() {
            Some("Target.attachedToTarget") => {
                self.set_up(&text(&params["sessionId"]), &params["targetInfo"])
            }
            Some("Target.detachedFromTarget") => self.forget(&text(&params["sessionId"])),
            Some("Inspector.targetCrashed") => {
                self.seen.cut_short = Some("the page crashed");
                self.forget(&text(&message["sessionId"]));
            }
            Some("Fetch.requestPaused") => {
                self.serve(&params["requestId"], &text(&params["request"]["url"]))
            }
            Some("Runtime.bindingCalled") => serde_json::from_str(&text(&params["payload"]))
                .into_iter()
                .for_each(|it| self.note(it)),
            Some("Runtime.exceptionThrown") => {
                let details = &params["exceptionDetails"];
                let said = details["exception"]["description"]
                    .as_str()
                    .or(details["text"].as_str())
                    .unwrap_or_default();
                self.remark(format!("it threw {}", said.lines().next().unwrap_or_default()));
            }
            None if message["id"] == self.blank => {
                let main = self.main.clone().unwrap_or_default();
                self.navigation =
                    self.tools.send(&main, "Page.navigate", json!({"url": self.site.url}));
            }
            None if message["id"] == self.navigation => {
                let error = message["result"]["errorText"]
                    .as_str()
                    .or(message["error"]["message"].as_str());
                self.seen.load_error = error.filter(|it| !it.is_empty()).map(str::to_owned);
            }
            _ => drop(message["id"].as_u64().map(|id| self.awaited.remove(&id))),
        }
    }

    fn forget(&mut self, session: &str) {
        self.sessions.remove(session);
        self.awaited.retain(|_, waiting| waiting != session);
    }

    /// A new frame or worker waits until it has the hook.
    fn set_up(&mut self, session: &str, target: &Value) {
        let (kind, url) = (
            target["type"].as_str().unwrap_or_default(),
            target["url"].as_str().unwrap_or_default(),
        );
        let (has_document, is_worker) =
            (matches!(kind, "page" | "iframe"), kind.ends_with("worker"));
        if (has_document || is_worker) && !url.starts_with("chrome") {
            let source = format!(
                "globalThis.ulpscopeSteadyFrames = {};\n{HOOK}",
                self.timing.steady_frames.unwrap_or(0)
            );
            self.sessions.insert(session.to_owned());
            self.tools.send(session, "Runtime.enable", json!({}));
            self.tools.send(session, "Runtime.addBinding", json!({"name": BINDING}));
            if has_document {
                self.tools.send(session, "Page.enable", json!({}));
                self.tools.send(
                    session,
                    "Page.addScriptToEvaluateOnNewDocument",
                    json!({"source": source}),
                );
            } else {
                self.tools.send(session, "Runtime.evaluate", json!({"expression": source}));
            }
            self.attach_below(session);
        }
        self.tools.send(session, "Runtime.runIfWaitingForDebugger", json!({}));
        if kind == "page" && self.main.is_none() && self.sessions.contains(session) {
            self.main = Some(session.to_owned());
            // The blank page has to be there first, or it could take the place of the real one.
            let loaded = "new Promise(done => document.readyState == 'complete' ? done() : addEventListener('load', done))";
            self.blank = self.tools.send(
                session,
                "Runtime.evaluate",
                json!({"expression": loaded, "awaitPromise": true}),
            );
        }
    }

    fn serve(&mut self, request: &Value, url: &str) {
        let (code, (kind, bytes)) = self
            .site
            .file(url)
            .map_or((404, ("text/plain".to_owned(), Vec::new())), |it| (200, it));
        if code == 404 && !url.ends_with("favicon.ico") {
            self.remark(format!("its folder has no file {}", url.trim_start_matches(ORIGIN)));
        }
        let (headers, body) = (
            json!([{"name": "Content-Type", "value": kind}]),
            base64::engine::general_purpose::STANDARD.encode(bytes),
        );
        self.tools.send("", "Fetch.fulfillRequest", json!({"requestId": request, "responseCode": code, "responseHeaders": headers, "body": body}));
    }

    fn remark(&mut self, text: String) {
        if self.seen.remarks.len() < MOST_REMARKS {
            self.seen.remarks.push(first(&text, 200));
        }
    }

    fn note(&mut self, event: Event) {
        match event {
            Event::Text(text) => {
                let held: usize =
                    self.seen.texts.values().map(|it| it.text.len() + it.label.len() + 256).sum();
                if held + text.text.len() <= MOST_TEXT_BYTES
                    && text.id.len() == 16
                    && text.id.bytes().all(|it| it.is_ascii_hexdigit())
                {
                    self.seen.texts.entry(text.id.clone()).or_insert(text);
                }
            }
            Event::Used { id } => {
                self.first_draw.get_or_insert_with(Instant::now);
                self.seen.used.extend(self.seen.texts.contains_key(&id).then_some(id));
            }
            Event::Asked => self.has_asked = true,
            Event::Context => self.seen.has_context = true,
            Event::Refused { kind } if self.seen.refused.len() < MOST_REMARKS => {
                self.seen.refused.insert(first(&kind, 24));
            }
            Event::Refused { .. } => {}
            Event::Lost => self.seen.has_lost_context = true,
            Event::Loaded { status: status @ 400.. } => {
                self.seen.load_error = Some(format!("the server answered {status}"))
            }
            Event::Loaded { .. } => _ = self.loaded.get_or_insert_with(Instant::now),
            Event::Done => self.is_done = self.first_draw.is_some(),
        }
    }
}
