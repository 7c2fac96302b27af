//! An experiment's results: paragraphs, tables and plots, for the terminal or as Markdown.

use crate::Plot;

/// The results of one paper's experiments.
#[derive(Debug, Clone)]
pub struct Report {
    /// The paper.
    pub title: String,
    /// What there is to say, in order.
    pub parts: Vec<Part>,
}

/// A piece of a [`Report`].
#[derive(Debug, Clone)]
pub enum Part {
    /// A paragraph.
    Text(String),
    /// Figures.
    Table(Table),
    /// A picture.
    Plot(Plot),
}

/// Rows of text under headings.
#[derive(Debug, Clone)]
pub struct Table {
    /// One that starts with `>` aligns its column to the right.
    pub headings: Vec<String>,
    /// One cell for each heading.
    pub rows: Vec<Vec<String>>,
}

impl Table {
    /// A table without rows.
    pub fn new(headings: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { headings: headings.into_iter().map(|heading| heading.to_string()).collect(), rows: Vec::new() }
    }

    /// Adds a row.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl ToString>) {
        self.rows.push(cells.into_iter().map(|cell| cell.to_string()).collect());
    }

    fn markdown(&self) -> String {
        let line = |cells: Vec<&str>| format!("| {} |", cells.join(" | "));
        let headings = self.headings.iter().map(|heading| heading.trim_start_matches('>')).collect();
        let rules = self.headings.iter().map(|heading| if heading.starts_with('>') { "--:" } else { "---" }).collect();
        let rows = self.rows.iter().map(|row| row.iter().map(String::as_str).collect());
        [headings, rules].into_iter().chain(rows).map(line).collect::<Vec<_>>().join("\n")
    }
}

impl Report {
    /// An empty report.
    pub fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), parts: Vec::new() }
    }

    /// Adds a paragraph.
    pub fn text(&mut self, text: impl Into<String>) {
        self.parts.push(Part::Text(text.into()));
    }

    /// Adds a table.
    pub fn table(&mut self, table: Table) {
        self.parts.push(Part::Table(table));
    }

    /// Adds a plot.
    pub fn plot(&mut self, plot: Plot) {
        self.parts.push(Part::Plot(plot));
    }

    /// A section of a page whose plots lie beside it.
    pub fn markdown(&self) -> String {
        let parts = self.parts.iter().map(|part| match part {
            Part::Text(text) => text.clone(),
            Part::Table(table) => table.markdown(),
            Part::Plot(plot) => format!("![{}]({})", plot.title, plot.file_name),
        });
        std::iter::once(format!("## {}", self.title))
            .chain(parts)
            .map(|part| part + "\n")
            .collect::<Vec<_>>()
            .join("\n")
    }
}

/// Breaks text after spaces and hyphens, into lines of at most `width` characters where its words allow.
pub fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_inclusive([' ', '-']) {
        match lines.last_mut() {
            Some(line) if line.chars().chain(word.trim_end().chars()).count() <= width => line.push_str(word),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.iter().map(|line| line.trim_end().to_owned()).collect()
}
