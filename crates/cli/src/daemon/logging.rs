//! What a daemon writes to stderr, by `log.level` and `log.format`.

use std::io::IsTerminal;

use anyhow::Result;
use rdfs_core::settings::LogSettings;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::EnvFilter;

use crate::context::Usage;

/// Libraries speak only when `log.level` names them. openraft reports each retry to a stopped peer as an error.
const QUIET_LIBRARIES: &str = "openraft=off,sled=error,h2=warn,hyper=warn,tonic=warn,tower=warn,rustls=error";

pub fn install(settings: &LogSettings) -> Result<()> {
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter(&settings.level)?)
        .with_writer(std::io::stderr)
        // Reporting a failed write to stderr on stderr would panic, and a full log disk must not end a daemon.
        .log_internal_errors(false);
    let installed = if is_json(settings) {
        logger.json().flatten_event(true).with_span_list(false).try_init()
    } else {
        logger.with_ansi(std::io::stderr().is_terminal()).try_init()
    };
    installed.map_err(anyhow::Error::from_boxed)
}

pub fn is_json(settings: &LogSettings) -> bool {
    settings.format == "json"
}

fn filter(level: &str) -> Result<EnvFilter, Usage> {
    let refused = || {
        Usage(format!(
            "log.level: {level:?} is not a level (choose error, warn, info, debug or trace, \
             or a filter such as info,rdfs_datanode=debug)"
        ))
    };
    // The library would take a misspelt level for the name of a module, and log nothing at all.
    if level.split(',').any(|part| !part.contains('=') && part.parse::<LevelFilter>().is_err()) {
        return Err(refused());
    }
    EnvFilter::builder().parse(format!("{QUIET_LIBRARIES},{level}")).map_err(|_| refused())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_misspelt_level_is_refused() {
        assert!(filter("verbose").is_err() && filter("info,rdfs_datanode=loud").is_err());
        assert!(filter("WARN").is_ok() && filter("info,rdfs_datanode=debug").is_ok());
    }

    #[test]
    fn a_library_that_is_named_speaks() {
        let directives = filter("info,openraft=debug").unwrap().to_string();
        assert!(directives.contains("openraft=debug") && !directives.contains("openraft=off"), "{directives}");
    }
}
