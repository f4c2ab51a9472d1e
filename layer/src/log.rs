//! Sends `tracing` events to standard error and the debugger. Standard output belongs to the application.

use std::collections::BTreeSet;
use std::fmt::{self, Write as _};
use std::io::{self, Write as _};
use std::panic;
use std::sync::{Mutex, Once};

use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::subscriber::Interest;
use tracing::{Event, Level, Metadata, Subscriber, span};
use ulpscope_settings::LogLevel;

use crate::ffi::lock;
use crate::platform;

/// Warnings after this many are dropped, so that they cannot flood the application's log.
const MAX_WARNINGS: usize = 100;

static LEVEL: Mutex<LevelFilter> = Mutex::new(LevelFilter::WARN);

/// Installs the subscriber and the panic hook, and sets the level. This library has its own copy of
/// `std` and `tracing`, so an application that is written in Rust is not affected.
pub fn start(level: LogLevel) {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let _ = tracing::subscriber::set_global_default(Stderr::default());
        panic::set_hook(Box::new(|panic| tracing::warn!("internal error: {panic}")));
    });
    *lock(&LEVEL) = match level {
        LogLevel::Off => LevelFilter::OFF,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
    };
}

#[derive(Default)]
struct Stderr {
    warned: Mutex<BTreeSet<String>>,
}

impl Stderr {
    /// Each warning is given once.
    fn is_news(&self, warning: &str) -> bool {
        let mut warned = lock(&self.warned);
        warned.len() < MAX_WARNINGS && warned.insert(warning.into())
    }
}

impl Subscriber for Stderr {
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        *metadata.level() <= *lock(&LEVEL)
    }

    fn event(&self, event: &Event<'_>) {
        let mut message = String::new();
        event.record(&mut |_: &Field, value: &dyn fmt::Debug| {
            let _ = write!(message, "{value:?}");
        });
        if *event.metadata().level() > Level::WARN || self.is_news(&message) {
            // A message may quote the application's names. Control characters are replaced, so that
            // a name cannot send escape sequences to the terminal.
            let line = format!("ulpscope: {}\n", message.replace(char::is_control, " "));
            let _ = io::stderr().write_all(line.as_bytes());
            platform::tell_debugger(&line);
        }
    }

    // The layer has no spans.
    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }
    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}
