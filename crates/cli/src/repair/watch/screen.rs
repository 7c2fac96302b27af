//! The full-screen view: repair on top, then the racks, then the copies in flight.

use std::collections::VecDeque;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Padding, Paragraph, Sparkline};
use rdfs_core::{BlockId, ByteSize, Escaped, NodeState};
use rdfs_proto::v1::{ClusterReport, CopyInFlight, DataNodeReport, RepairReport};

use super::{Update, status};
use crate::shell;

/// Rates kept for the chart: more than any terminal is wide.
const HISTORY: usize = 512;
/// The width of a node's line and of a copy's, without the names.
const NODE_WIDTH: usize = 42;
const COPY_WIDTH: usize = 40;

#[derive(Default)]
pub struct Screen {
    report: ClusterReport,
    repair: RepairReport,
    /// Why the report is out of date.
    trouble: Option<String>,
    rates: VecDeque<u64>,
    /// The most bytes that were left at once, in the repair that is going on.
    peak_bytes: u64,
    scroll: u16,
}

fn panel(title: String) -> Block<'static> {
    let block = Block::bordered().border_type(BorderType::Rounded).border_style(Color::DarkGray);
    block.title(format!(" {title} ").fg(Color::Reset).bold()).padding(Padding::horizontal(1))
}

fn bar(part: u64, whole: u64, width: usize, color: Color) -> [Span<'static>; 2] {
    let filled = ((part as f64 / whole.max(1) as f64).min(1.0) * width as f64).round() as usize;
    ["━".repeat(filled).fg(color), "─".repeat(width - filled).dark_gray()]
}

/// A count that stands out unless it is zero.
fn alarm(count: u64, what: &str, color: Color) -> Span<'static> {
    let text = format!("{count} {what}   ");
    if count == 0 { text.into() } else { text.fg(color).bold() }
}

/// Draws each list of lines as a column.
fn render_columns(frame: &mut Frame, area: Rect, columns: Vec<Vec<Line>>, scroll: u16) {
    let areas = Layout::horizontal(vec![Constraint::Fill(1); columns.len()]).spacing(2).split(area);
    for (lines, area) in columns.into_iter().zip(areas.iter()) {
        frame.render_widget(Paragraph::new(lines).scroll((scroll, 0)), *area);
    }
}

impl Screen {
    pub fn update(&mut self, update: Update) {
        self.trouble = update.as_ref().err().cloned();
        let Ok(report) = update else { return };
        self.repair = report.repair.clone().unwrap_or_default();
        self.report = report;
        self.peak_bytes = if status::has_work(&self.repair) { self.peak_bytes.max(self.repair.bytes_left) } else { 0 };
        self.rates.truncate(HISTORY);
        self.rates.push_front(self.repair.bytes_per_second);
    }

    pub fn scroll_by(&mut self, lines: i16) {
        self.scroll = self.scroll.saturating_add_signed(lines);
    }

    pub fn render(&mut self, frame: &mut Frame) {
        let names = self.report.datanodes.iter().map(|node| status::name(node).chars().count());
        let name_width = names.max().unwrap_or(0).min(24);
        let fitting = |width: usize| (usize::from(frame.area().width.saturating_sub(2)) / (width + 2)).max(1);
        let (rack_columns, copy_columns) = (fitting(NODE_WIDTH + name_width), fitting(COPY_WIDTH + 2 * name_width));

        let racks = self.racks(rack_columns, name_width);
        let tallest = u16::try_from(racks.iter().map(Vec::len).max().unwrap_or(0)).unwrap_or(u16::MAX);
        let racks_height = tallest.saturating_add(2).min(frame.area().height.saturating_sub(11));
        let heights = [1, 5, racks_height].map(Constraint::Length);
        let [title, repair, nodes, copies] =
            Layout::vertical(heights.into_iter().chain([Constraint::Fill(1)])).areas(frame.area());

        frame.render_widget(self.title(), title);
        self.render_repair(frame, repair);

        let hidden = tallest.saturating_sub(nodes.height.saturating_sub(2));
        let block = panel(if hidden > 0 { "Racks (↑ ↓ to scroll)" } else { "Racks" }.to_owned());
        render_columns(frame, block.inner(nodes), racks, self.scroll.min(hidden));
        frame.render_widget(block, nodes);
        self.scroll = self.scroll.min(hidden);

        let block = panel(format!("Copies in flight: {}", self.repair.copies_in_flight));
        let mut columns = vec![Vec::new(); copy_columns];
        for (index, copy) in self.repair.copies.iter().enumerate() {
            columns[index % copy_columns].push(copy_line(copy, name_width));
        }
        render_columns(frame, block.inner(copies), columns, 0);
        frame.render_widget(block, copies);
    }

    fn title(&self) -> Line<'static> {
        let report = &self.report;
        let rest = match &self.trouble {
            Some(trouble) => format!("  out of date: {trouble}").red().bold(),
            None => Span::from(format!(
                "  leader {} · policy {} · {} · {}",
                Escaped(&report.leader),
                Escaped(&report.policy),
                shell::count(report.files, "file"),
                shell::count(report.blocks, "block"),
            )),
        };
        Line::from(vec![" rdfs".cyan().bold(), rest, "   q to quit".dark_gray()])
    }

    fn render_repair(&self, frame: &mut Frame, area: Rect) {
        let repair = &self.repair;
        let block = panel(format!("Repair: {}", Escaped(&repair.scheduler)));
        let [words, chart] = Layout::horizontal([Constraint::Length(68), Constraint::Fill(1)]).areas(block.inner(area));
        frame.render_widget(block, area);

        let counts = [
            alarm(repair.missing, "missing", Color::Red),
            alarm(repair.at_risk, "at risk", Color::Red),
            alarm(repair.under_replicated, "under-replicated", Color::Yellow),
            alarm(repair.misplaced, "misplaced", Color::Yellow),
        ];
        let progress = if let Some(reason) = status::waiting(&self.report) {
            Line::from(reason.yellow())
        } else if status::has_work(repair) {
            let done = bar(self.peak_bytes - status::bytes_left(repair), self.peak_bytes, 22, Color::Green);
            done.into_iter().chain([format!("  {}", status::pace(repair)).into()]).collect()
        } else if repair.missing > 0 {
            Line::from("missing blocks wait for their nodes to return (see rdfs fsck)".red())
        } else {
            Line::from("nothing to repair".green())
        };
        let (done, failed) = (repair.copies_done, repair.copies_failed);
        let totals = format!("copies so far: {done} done, {failed} failed, {}", ByteSize(repair.bytes_copied));
        frame.render_widget(Paragraph::new(vec![Line::from_iter(counts), progress, totals.into()]), words);

        let rates = self.rates.iter().take(chart.width.into()).rev();
        frame.render_widget(Sparkline::default().data(rates).cyan(), chart);
    }

    /// The racks' lines, dealt into at most this many columns.
    fn racks(&self, columns: usize, name_width: usize) -> Vec<Vec<Line<'static>>> {
        let racks = status::racks(&self.report);
        let mut dealt = vec![Vec::new(); columns.min(racks.len())];
        for (index, (rack, nodes)) in racks.iter().enumerate() {
            let column: &mut Vec<Line> = &mut dealt[index % columns];
            column.extend((index >= columns).then(Line::default));
            column.push(
                vec![Escaped(rack).to_string().cyan().bold(), format!("  {}", status::live(nodes)).into()].into(),
            );
            column.extend(nodes.iter().map(|node| self.node_line(node, name_width)));
        }
        dealt
    }

    fn node_line(&self, node: &DataNodeReport, name_width: usize) -> Line<'static> {
        let (name, state) = (status::name(node), node.state.parse());
        let color = match state {
            Ok(NodeState::Live) => Color::Green,
            Ok(NodeState::Dead) => Color::Red,
            Ok(NodeState::Stale) => Color::Yellow,
            _ => Color::Blue,
        };
        let mut line = Line::from(vec!["● ".fg(color), format!("{:name_width$} ", Escaped(name)).bold()]);
        if status::is_live(node) {
            let stats = node.stats.unwrap_or_default();
            line.extend(bar(stats.used, stats.capacity, 8, color));
            line.push_span(format!(" {:>9} {:>13}", ByteSize(stats.used), shell::count(node.blocks, "block")));
        } else {
            let detail = match state {
                Ok(NodeState::Dead | NodeState::Stale) => format!(", silent for {}s", node.silent_ms / 1000),
                _ if node.blocks_to_move > 0 => format!(", {} to move", node.blocks_to_move),
                _ => String::new(),
            };
            line.push_span(format!("{:32}", format!("{}{detail}", Escaped(&node.state))).fg(color));
        }
        let copies = |arrow: char, end: fn(&CopyInFlight) -> &String| match self
            .repair
            .copies
            .iter()
            .filter(|copy| end(copy) == name)
            .count()
        {
            0 => "   ".to_owned(),
            count => format!(" {arrow}{count}"),
        };
        line.extend([copies('↑', |copy| &copy.source).magenta(), copies('↓', |copy| &copy.target).cyan()]);
        line
    }
}

fn copy_line(copy: &CopyInFlight, name_width: usize) -> Line<'static> {
    let mut line = Line::from(vec![
        format!("{:12} ", BlockId(copy.block).to_string()).into(),
        format!("{:>name_width$}", Escaped(&copy.source)).magenta(),
        " → ".into(),
        format!("{:name_width$} ", Escaped(&copy.target)).cyan(),
    ]);
    line.extend(bar(copy.copied, copy.length, 12, Color::Cyan));
    line.push_span(format!(" {}", ByteSize(copy.length)));
    line
}

#[cfg(test)]
mod tests {
    use ratatui::Terminal;
    use ratatui::backend::TestBackend;

    use super::*;

    fn shown(screen: &mut Screen, width: u16, height: u16) -> String {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal.draw(|frame| screen.render(frame)).unwrap();
        // The test backend cannot print a screen with no columns.
        if width == 0 { String::new() } else { terminal.backend().to_string() }
    }

    #[test]
    fn a_repair_shows_whole_on_a_plain_terminal_and_stays_when_the_namenode_goes() {
        let mut screen = Screen::default();
        screen.update(Ok(status::tests::repairing()));
        screen.update(Err("no leader".to_owned()));
        let text = shown(&mut screen, 80, 24);
        for part in ["no leader", "4 at risk", "1 MiB/s", "1m 30s", "/r2  0/2 live", "dead", "dn9 → dn2", r"dn1\u{1b}"]
        {
            assert!(text.contains(part), "{part} is not in\n{text}");
        }
    }

    #[test]
    fn any_size_of_terminal_can_be_drawn_and_scrolling_stops_at_the_last_node() {
        let mut screen = Screen::default();
        screen.update(Ok(status::tests::repairing()));
        for (width, height) in [(0, 0), (1, 1), (3, 40), (300, 2), (20, 12)] {
            shown(&mut screen, width, height);
        }
        assert!(!shown(&mut screen, 80, 15).contains("dn10"));
        screen.scroll_by(i16::MAX);
        assert!(shown(&mut screen, 80, 15).contains("dn10"));
    }
}
