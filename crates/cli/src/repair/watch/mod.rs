//! `rdfs watch`: nodes, racks and repair, as they change.

mod screen;
mod status;

use std::io::{self, IsTerminal};
use std::num::NonZeroU64;
use std::time::Duration;

use anyhow::{Context as _, Result};
use futures::{Stream, StreamExt, stream};
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};
use rdfs_client::Client;
use rdfs_core::Escaped;
use rdfs_proto::v1::ClusterReport;

use self::screen::Screen;
use crate::Context;
use crate::shell::{self, outln};

/// A NameNode that takes longer than this is shown as silent, and asked again.
const PATIENCE: Duration = Duration::from_secs(5);
const KEY_POLL: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub struct Watch {
    /// The time between updates
    #[arg(long, default_value = "1s", value_name = "DURATION", value_parser = interval)]
    interval: Duration,
    /// Print this many lines, also on a terminal, and exit
    #[arg(long, value_name = "N")]
    count: Option<NonZeroU64>,
}

fn interval(text: &str) -> rdfs_core::Result<Duration> {
    match rdfs_core::parse_duration(text)? {
        Duration::ZERO => Err(rdfs_core::Error::invalid("the interval must be above zero")),
        interval => Ok(interval),
    }
}

/// A report, or why there is none just now.
type Update = Result<ClusterReport, String>;

impl Watch {
    pub async fn run(self, context: &Context) -> Result<()> {
        let client = context.client()?;
        // A cluster that was never there is an error; one that goes away is something to watch.
        let first = client.admin().report().await.context("cannot watch the cluster")?;
        let later = stream::repeat(()).then(|()| next_update(&client, self.interval));
        let updates = stream::iter([Ok(first)]).chain(later);
        if self.count.is_none() && io::stdout().is_terminal() {
            return shell::interruptible(draw(updates)).await;
        }
        let count = self.count.and_then(|count| count.get().try_into().ok()).unwrap_or(usize::MAX);
        shell::interruptible(print(updates.take(count))).await
    }
}

async fn next_update(client: &Client, interval: Duration) -> Update {
    tokio::time::sleep(interval).await;
    match tokio::time::timeout(PATIENCE, client.admin().report()).await {
        Ok(report) => report.map_err(|error| Escaped(error.message()).to_string()),
        Err(_) => Err("no NameNode answers as the leader".to_owned()),
    }
}

async fn print(updates: impl Stream<Item = Update>) -> Result<()> {
    let mut updates = std::pin::pin!(updates);
    while let Some(update) = updates.next().await {
        let line = update.map_or_else(|trouble| trouble, |report| status::line(&report));
        outln!(
            "{}  {line}",
            jiff::Timestamp::now().to_zoned_datetime(jiff::tz::TimeZone::system()).strftime("%H:%M:%S")
        )?;
    }
    Ok(())
}

/// Gives the terminal back, however the command ends.
struct FullScreen(ratatui::DefaultTerminal);

impl Drop for FullScreen {
    fn drop(&mut self) {
        // A terminal that is gone needs no restoring.
        let _ = ratatui::try_restore();
    }
}

async fn draw(updates: impl Stream<Item = Update>) -> Result<()> {
    let mut updates = std::pin::pin!(updates);
    let mut terminal = FullScreen(ratatui::try_init().context("cannot take over the terminal (try --count)")?);
    let mut screen = Screen::default();
    loop {
        let mut changed = false;
        if let Ok(Some(update)) = tokio::time::timeout(KEY_POLL, updates.next()).await {
            screen.update(update);
            changed = true;
        }
        while event::poll(Duration::ZERO)? {
            changed = true;
            let Event::Key(key) = event::read()? else { continue };
            match key.code {
                KeyCode::Char('q') | KeyCode::Esc => return Ok(()),
                KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => return Ok(()),
                KeyCode::Up | KeyCode::Char('k') => screen.scroll_by(-1),
                KeyCode::Down | KeyCode::Char('j') => screen.scroll_by(1),
                KeyCode::PageUp => screen.scroll_by(-20),
                KeyCode::PageDown => screen.scroll_by(20),
                _ => {}
            }
        }
        if changed {
            terminal.0.draw(|frame| screen.render(frame))?;
        }
    }
}
