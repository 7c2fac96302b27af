//! Bar and line charts, as SVG.

use plotters::{
    coord::Shift,
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};
use rdfs_core::{Error, Result};

use crate::wrap;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = std::result::Result<(), DrawingAreaErrorKind<std::io::Error>>;

const SIZE: (u32, u32) = (900, 440);
const FONT: &str = "sans-serif";
/// Okabe and Ito's colours, which readers with any colour vision tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
    RGBColor(204, 121, 167),
    RGBColor(0, 0, 0),
];

/// A finished chart.
#[derive(Debug, Clone)]
pub struct Plot {
    /// Ends in `.svg`.
    pub file_name: String,
    /// What it shows.
    pub title: String,
    /// The picture.
    pub svg: String,
}

impl Plot {
    /// One bar for each series in each group. A value that is not a number leaves a gap.
    pub fn bars(stem: &str, title: &str, y_label: &str, groups: &[&str], series: &[(&str, Vec<f64>)]) -> Result<Self> {
        Self::draw(stem, title, series.iter().map(|(name, _)| *name), |area| {
            let values = series.iter().flat_map(|(_, values)| values.iter().copied());
            let mut chart = frame(area).build_cartesian_2d(0.0..groups.len() as f64, span(values))?;
            let mut mesh = chart.configure_mesh();
            mesh.disable_x_mesh().x_labels(0).max_light_lines(0).label_style((FONT, 15));
            mesh.y_desc(y_label).y_label_formatter(&number).draw()?;
            let width = 0.8 / series.len() as f64;
            for (at, ((_, values), colour)) in series.iter().zip(COLOURS.iter().cycle()).enumerate() {
                for (group, &value) in (0..).zip(values).filter(|(_, value)| value.is_finite()) {
                    let left = f64::from(group) + 0.1 + width * at as f64;
                    chart
                        .plotting_area()
                        .draw(&Rectangle::new([(left, 0.0), (left + width, value)], colour.filled()))?;
                    let figure = format!("{value:.*}", usize::from(value.abs() < 100.0));
                    let above = TextStyle::from((FONT, 13)).pos(Pos::new(HPos::Center, VPos::Bottom));
                    let top = EmptyElement::at((left + width / 2.0, value.max(0.0)));
                    chart.plotting_area().draw(&(top + Text::new(figure, (0, -2), above)))?;
                }
            }
            let style = TextStyle::from((FONT, 15)).pos(Pos::new(HPos::Center, VPos::Top));
            for (group, name) in (0..).zip(groups) {
                let (x, y) = chart.backend_coord(&(f64::from(group) + 0.5, chart.y_range().start));
                let (left, top) = area.get_base_pixel();
                for (line, text) in (0..).zip(wrap(name, 110 / groups.len())) {
                    area.draw_text(&text, &style, (x - left, y - top + 8 + 15 * line))?;
                }
            }
            Ok(())
        })
    }

    /// One line for each series; `labels` name the x and the y axis.
    pub fn lines(stem: &str, title: &str, labels: (&str, &str), series: &[(&str, Vec<(f64, f64)>)]) -> Result<Self> {
        Self::draw(stem, title, series.iter().map(|(name, _)| *name), |area| {
            let points = || series.iter().flat_map(|(_, points)| points.iter().copied());
            let (xs, ys) = (span(points().map(|(x, _)| x)), span(points().map(|(_, y)| y)));
            let mut chart = frame(area).build_cartesian_2d(xs, ys)?;
            let mut mesh = chart.configure_mesh();
            mesh.max_light_lines(0).label_style((FONT, 15)).x_desc(labels.0).y_desc(labels.1);
            mesh.x_label_formatter(&number).y_label_formatter(&number).draw()?;
            for ((_, points), colour) in series.iter().zip(COLOURS.iter().cycle()) {
                chart.draw_series(LineSeries::new(points.iter().copied(), colour.stroke_width(2)))?;
            }
            Ok(())
        })
    }

    /// Puts the title and the legend above the chart, where they hide no data.
    fn draw<'a>(
        stem: &str,
        title: &str,
        names: impl Iterator<Item = &'a str>,
        chart: impl FnOnce(&Area) -> Drawn,
    ) -> Result<Self> {
        let mut svg = String::new();
        let paint = |root: Area| -> Drawn {
            root.fill(&WHITE)?;
            root.draw_text(title, &(FONT, 21).into(), (20, 12))?;
            let (mut x, mut y) = (20, 42);
            for (name, colour) in names.zip(COLOURS.iter().cycle()) {
                let width = 36 + 7 * name.chars().count() as i32;
                if x + width > SIZE.0 as i32 {
                    (x, y) = (20, y + 18);
                }
                root.draw(&Rectangle::new([(x, y), (x + 12, y + 12)], colour.filled()))?;
                root.draw_text(name, &(FONT, 15).into(), (x + 18, y + 1))?;
                x += width;
            }
            chart(&root.split_vertically(y + 16).1)?;
            root.present()
        };
        paint(SVGBackend::with_string(&mut svg, SIZE).into_drawing_area())
            .map_err(|error| Error::io(format!("cannot draw {title:?}: {error}")))?;
        Ok(Self { file_name: format!("{stem}.svg"), title: title.to_owned(), svg })
    }
}

fn frame<'a, 'b, 'c>(area: &'a Area<'c>) -> ChartBuilder<'a, 'b, SVGBackend<'c>> {
    let mut builder = ChartBuilder::on(area);
    builder.margin(12).x_label_area_size(46).y_label_area_size(64);
    builder
}

/// An axis that holds zero and every value, with a little room beyond.
fn span(values: impl Iterator<Item = f64>) -> std::ops::Range<f64> {
    let (low, high) = values
        .filter(|value| value.is_finite())
        .fold((0.0, 0.0), |(low, high), value| (value.min(low), value.max(high)));
    if low == high { 0.0..1.0 } else { low * 1.05..high * 1.05 }
}

/// Without the noise of binary fractions or a needless `.0`.
fn number(value: &f64) -> String {
    ((value * 1e6).round() / 1e6 + 0.0).to_string()
}
