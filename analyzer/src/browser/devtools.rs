//! The DevTools protocol over a pipe: JSON messages, each ended by a zero byte.

use std::io::{BufRead, BufReader, Read, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};

pub struct DevTools {
    commands: Box<dyn Write>,
    messages: Receiver<Value>,
    sent: u64,
}

impl DevTools {
    pub fn new(commands: impl Write + 'static, answers: impl Read + Send + 'static) -> DevTools {
        let (sender, messages) = mpsc::channel();
        // A thread of its own reads on, so that neither side ever blocks on a full pipe.
        thread::spawn(move || {
            let all = BufReader::new(answers).split(0).map_while(Result::ok);
            all.filter_map(|bytes| serde_json::from_slice(&bytes).ok())
                .try_for_each(|it| sender.send(it))
                .is_ok()
        });
        DevTools { commands: Box::new(commands), messages, sent: 0 }
    }

    /// Gives the id that the answer will have. An empty session is the browser itself.
    pub fn send(&mut self, session: &str, method: &str, params: Value) -> u64 {
        self.sent += 1;
        let mut message = json!({"id": self.sent, "method": method, "params": params});
        if !session.is_empty() {
            message["sessionId"] = session.into();
        }
        // A browser that has gone shows in `receive`.
        let _ = self.commands.write_all(format!("{message}\0").as_bytes());
        self.sent
    }

    pub fn receive(&self, patience: Duration) -> Result<Value, RecvTimeoutError> {
        self.messages.recv_timeout(patience)
    }
}
