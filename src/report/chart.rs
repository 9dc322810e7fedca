//! What a figure shows: panels side by side, each with its curves. `picture` draws it.

use std::ops::Range;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stroke {
    /// A line through filled dots.
    Measured,
    /// The same, paler: what the others are compared with.
    Faint,
    /// Open circles alone.
    Circles,
    /// A dashed line alone.
    Dashed,
    /// A thin line alone, for many points.
    Thin,
}

#[derive(Debug, Clone)]
pub struct Series {
    /// Series with one label share an entry in the legend.
    pub label: String,
    pub colour: usize,
    pub stroke: Stroke,
    pub points: Vec<(f64, f64)>,
    /// Vertical bars: x, and the interval.
    pub bars: Vec<(f64, Range<f64>)>,
}

impl Series {
    pub fn new(
        label: impl Into<String>,
        colour: usize,
        stroke: Stroke,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        Self { label: label.into(), colour, stroke, points: points.into_iter().collect(), bars: Vec::new() }
    }
}

/// Pixels that fill a panel, row by row from the top.
#[derive(Debug, Clone)]
pub struct Raster {
    pub width: usize,
    pub pixels: Vec<[u8; 3]>,
}

/// A box around a part of a panel, with a word in its corner.
#[derive(Debug, Clone)]
pub struct Mark {
    pub x: Range<f64>,
    pub y: Range<f64>,
    pub colour: usize,
    pub label: String,
}

#[derive(Debug, Clone, Default)]
pub struct Panel {
    pub x_label: String,
    pub y_label: String,
    pub x: Range<f64>,
    pub y: Range<f64>,
    pub logarithmic: bool,
    pub series: Vec<Series>,
    pub raster: Option<Raster>,
    pub marks: Vec<Mark>,
}

impl Panel {
    /// A panel that spans at least `least_span`, so that a flat line looks flat.
    pub fn around(x_label: &str, y_label: &str, least_span: f64, series: Vec<Series>) -> Self {
        let points = || series.iter().flat_map(|series| &series.points);
        let (x, y) = (padded_range(points().map(|point| point.0)), padded_range(points().map(|point| point.1)));
        let extra = (least_span - (y.end - y.start)).max(0.0) / 2.0;
        Self {
            x_label: x_label.into(),
            y_label: y_label.into(),
            x,
            y: y.start - extra..y.end + extra,
            series,
            ..Self::default()
        }
    }
}

#[derive(Debug, Clone)]
pub struct Figure {
    pub title: String,
    pub panels: Vec<Panel>,
    /// In pixels.
    pub panel_size: (u32, u32),
}

impl Figure {
    pub fn new(title: String, panels: Vec<Panel>) -> Self {
        Self { title, panels, panel_size: (620, 480) }
    }
}

/// The span of the finite `values`, with a margin.
pub fn padded_range(values: impl IntoIterator<Item = f64>) -> Range<f64> {
    let finite = values.into_iter().filter(|value| value.is_finite());
    let (low, high) = finite
        .fold(None, |span: Option<(f64, f64)>, value| {
            Some(span.map_or((value, value), |(low, high)| (low.min(value), high.max(value))))
        })
        .unwrap_or_default();
    let margin = if high > low { (high - low) * 0.04 } else { 1.0 };
    low - margin..high + margin
}
