//! Reads the command line.

use std::error::Error as _;

use clap::error::{ContextKind, ErrorKind};

use crate::context::Usage;

/// How much of a refused value is quoted.
const QUOTED_CHARS: usize = 60;

/// Exits on bad usage. A refused value gets one line, as any other error does; a wrong or missing
/// word gets clap's longer help.
pub fn parse<T: clap::Parser>() -> T {
    T::try_parse().unwrap_or_else(|error| {
        let context = |kind| error.get(kind).map(ToString::to_string).unwrap_or_default();
        let (ErrorKind::ValueValidation, Some(cause)) = (error.kind(), error.source()) else { error.exit() };
        let (argument, value) = (context(ContextKind::InvalidArg), context(ContextKind::InvalidValue));
        let (cause, start) = (cause.to_string(), value.chars().take(QUOTED_CHARS).collect::<String>());
        let is_quoted = cause.contains(&format!("{value:?}"));
        let value =
            if is_quoted { String::new() } else { format!(" {start:?}{}", if start == value { "" } else { "…" }) };
        super::complain(&Usage(format!("bad {argument}{value}: {cause}")).into());
        std::process::exit(error.exit_code())
    })
}
