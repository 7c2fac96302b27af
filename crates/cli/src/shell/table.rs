//! Columns of text, lined up.

use std::fmt::{self, Display};

use anyhow::Result;

/// A table without rules. Cells are printed as given, so pass users' text through [`name`](super::name).
pub struct Table {
    right_aligned: Vec<bool>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A heading that starts with `>` aligns its column to the right. If all are empty, no heading is printed.
    pub fn new(headings: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let split = |heading: &str| (heading.starts_with('>'), heading.trim_start_matches('>').to_owned());
        let (right_aligned, headings): (_, Vec<_>) = headings.into_iter().map(|text| split(text.as_ref())).unzip();
        let rows = if headings.iter().all(String::is_empty) { Vec::new() } else { vec![headings] };
        Self { right_aligned, rows }
    }

    /// Adds a row, as in `table.row(&[&name, &ByteSize(used), &blocks])`.
    pub fn row(&mut self, cells: &[&dyn Display]) {
        self.cells(cells);
    }

    /// Adds a row whose cells have one type.
    pub fn cells(&mut self, cells: impl IntoIterator<Item = impl Display>) {
        self.rows.push(cells.into_iter().map(|cell| cell.to_string()).collect());
    }

    pub fn print(&self) -> Result<()> {
        super::write(self.to_string())
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width =
            |column: usize| self.rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max();
        let widths: Vec<usize> = (0..self.right_aligned.len()).map(|column| width(column).unwrap_or(0)).collect();
        for row in &self.rows {
            let used = row.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
            for (column, (cell, &width)) in row.iter().zip(&widths).take(used).enumerate() {
                let gap = if column == 0 { "" } else { "  " };
                let padding = " ".repeat(width - cell.chars().count());
                match (self.right_aligned[column], column + 1 == used) {
                    (true, _) => write!(f, "{gap}{padding}{cell}")?,
                    (false, true) => write!(f, "{gap}{cell}")?,
                    (false, false) => write!(f, "{gap}{cell}{padding}")?,
                }
            }
            writeln!(f)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_and_no_line_is_padded_at_its_end() {
        let mut table = Table::new(["NODE", ">USED", "NOTE"]);
        table.row(&[&"é", &1234567, &"ends in a space "]);
        table.row(&[&"dn1000", &1, &""]);
        assert_eq!(table.to_string(), "NODE       USED  NOTE\né       1234567  ends in a space \ndn1000        1\n");
    }
}
