//! Line charts side by side, as PNG or SVG.

use std::error::Error;
use std::ops::Range;
use std::path::Path;
use std::sync::Once;

use plotters::coord::Shift;
use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;

use crate::capture::{self, CaptureError};

const PANEL_WIDTH: u32 = 620;
const PANEL_HEIGHT: u32 = 480;
const HEADING_HEIGHT: u32 = 44;
const LEGEND_ROW_HEIGHT: u32 = 22;
const LEGEND_COLUMN_WIDTH: u32 = 200;
const FONT: &str = "sans-serif";

/// A PNG is drawn this many times too large and then shrunk, which smooths its lines.
const OVERSAMPLING: u32 = 3;

/// Okabe and Ito's colours, which colour-blind readers can tell apart, and two more.
const COLOURS: [RGBColor; 9] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(230, 159, 0),
    RGBColor(90, 90, 90),
    RGBColor(120, 70, 170),
    RGBColor(150, 150, 20),
];

#[derive(Debug, thiserror::Error)]
pub enum PlotError {
    #[error("{0}: a plot's name must end in .png or .svg")]
    UnknownKind(String),
    #[error(transparent)]
    File(#[from] CaptureError),
    #[error("cannot draw the plot: {0}")]
    Drawing(String),
}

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

    fn colour(&self) -> RGBColor {
        let RGBColor(red, green, blue) = COLOURS[self.colour % COLOURS.len()];
        let shade = |part: u8| if self.stroke == Stroke::Faint { 255 - (255 - part) / 5 * 2 } else { part };
        RGBColor(shade(red), shade(green), shade(blue))
    }
}

#[derive(Debug, Clone)]
pub struct Panel {
    pub x_label: String,
    pub y_label: String,
    pub x: Range<f64>,
    pub y: Range<f64>,
    pub logarithmic: bool,
    pub series: Vec<Series>,
}

#[derive(Debug, Clone)]
pub struct Figure {
    pub title: String,
    pub panels: Vec<Panel>,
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

/// Finds out before a long job that its plot could not be saved.
pub fn check_path(path: &Path) -> Result<(), PlotError> {
    is_svg(path)?;
    Ok(capture::check_writable(path)?)
}

fn is_svg(path: &Path) -> Result<bool, PlotError> {
    match capture::extension(path).as_str() {
        "svg" => Ok(true),
        "png" => Ok(false),
        _ => Err(PlotError::UnknownKind(path.display().to_string())),
    }
}

type Drawn<T = ()> = Result<T, Box<dyn Error>>;

impl Figure {
    pub fn save(&self, path: &Path) -> Result<(), PlotError> {
        static REGISTER_FONT: Once = Once::new();
        REGISTER_FONT
            .call_once(|| drop(plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())));
        let contents = if is_svg(path)? { self.to_svg() } else { self.to_png() };
        Ok(capture::write_file(path, &contents.map_err(|error| PlotError::Drawing(error.to_string()))?)?)
    }

    fn legend(&self) -> Vec<&Series> {
        let mut entries: Vec<&Series> = Vec::new();
        for series in self.panels.iter().flat_map(|panel| &panel.series) {
            if entries.iter().all(|entry| entry.label != series.label) {
                entries.push(series);
            }
        }
        entries
    }

    fn legend_columns(&self) -> u32 {
        self.panels.len() as u32 * PANEL_WIDTH / LEGEND_COLUMN_WIDTH
    }

    fn size(&self) -> (u32, u32) {
        let legend_rows = (self.legend().len() as u32).div_ceil(self.legend_columns());
        (self.panels.len() as u32 * PANEL_WIDTH, HEADING_HEIGHT + PANEL_HEIGHT + legend_rows * LEGEND_ROW_HEIGHT + 10)
    }

    fn to_svg(&self) -> Drawn<Vec<u8>> {
        let mut text = String::new();
        self.draw(&SVGBackend::with_string(&mut text, self.size()).into_drawing_area(), 1)?;
        Ok(text.into_bytes())
    }

    fn to_png(&self) -> Drawn<Vec<u8>> {
        let ((width, height), scale) = (self.size(), OVERSAMPLING);
        let mut large = vec![0; (3 * width * height * scale * scale) as usize];
        self.draw(&BitMapBackend::with_buffer(&mut large, (width * scale, height * scale)).into_drawing_area(), scale)?;
        let mean = |index: u32| {
            let (x, y, colour) = (index / 3 % width, index / 3 / width, index % 3);
            let value = |part| {
                large[(((y * scale + part / scale) * width * scale + x * scale + part % scale) * 3 + colour) as usize]
            };
            ((0..scale * scale).map(|part| u32::from(value(part))).sum::<u32>() / (scale * scale)) as u8
        };
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, width, height);
        encoder.set_color(png::ColorType::Rgb);
        encoder.write_header()?.write_image_data(&(0..3 * width * height).map(mean).collect::<Vec<u8>>())?;
        Ok(bytes)
    }

    /// Draws with `scale` pixels for each unit of length.
    fn draw<B: DrawingBackend<ErrorType: 'static>>(&self, area: &DrawingArea<B, Shift>, scale: u32) -> Drawn {
        let at = |x: u32, y: u32| ((x * scale) as i32, (y * scale) as i32);
        area.fill(&WHITE)?;
        area.draw_text(&self.title, &(FONT, 21 * scale).into_text_style(area), at(72, 16))?;
        let (body, legend) = area.margin(HEADING_HEIGHT * scale, 0, 0, 0).split_vertically(PANEL_HEIGHT * scale);
        for (panel, area) in self.panels.iter().zip(body.split_evenly((1, self.panels.len()))) {
            if panel.logarithmic {
                panel.draw(&area, panel.y.clone().log_scale(), scale)?;
            } else {
                panel.draw(&area, panel.y.clone(), scale)?;
            }
        }
        for (index, series) in (0..).zip(self.legend()) {
            let x = 72 + index % self.legend_columns() * (LEGEND_COLUMN_WIDTH - 10);
            let y = 10 + index / self.legend_columns() * LEGEND_ROW_HEIGHT;
            draw_stroke(&legend, series, &[at(x, y), at(x + 26, y)], &[at(x + 13, y)], scale)?;
            legend.draw_text(&series.label, &(FONT, 15 * scale).into_text_style(area), at(x + 32, y - 6))?;
        }
        Ok(area.present()?)
    }
}

impl Panel {
    fn draw<B: DrawingBackend<ErrorType: 'static>, Y>(
        &self,
        area: &DrawingArea<B, Shift>,
        y_axis: Y,
        scale: u32,
    ) -> Drawn
    where
        Y: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
    {
        let mut chart = ChartBuilder::on(area)
            .margin(8 * scale)
            .margin_right(20 * scale)
            .x_label_area_size(46 * scale)
            .y_label_area_size(64 * scale)
            .build_cartesian_2d(self.x.clone(), y_axis)?;
        let plain = |value: &f64| format!("{}", (value * 1e6).round() / 1e6 + 0.0);
        chart
            .configure_mesh()
            .x_desc(&self.x_label)
            .y_desc(&self.y_label)
            .x_label_formatter(&plain)
            .y_label_formatter(&|value| {
                if self.logarithmic && *value < 0.01 { format!("{value:.0e}") } else { plain(value) }
            })
            .x_max_light_lines(0)
            .y_max_light_lines(if self.logarithmic { 10 } else { 0 })
            .label_style((FONT, 15 * scale))
            .axis_desc_style((FONT, 17 * scale))
            .set_all_tick_mark_size(4 * scale)
            .axis_style(BLACK.stroke_width(scale))
            .bold_line_style(RGBColor(210, 210, 210).stroke_width(scale))
            .light_line_style(RGBColor(240, 240, 240).stroke_width(scale))
            .draw()?;
        let (left, top) = area.get_base_pixel();
        let pixel = |x: f64, y: f64| {
            let (x, y) = chart.backend_coord(&(x, y.clamp(self.y.start, self.y.end)));
            (x - left, y - top)
        };
        for series in &self.series {
            for (x, interval) in &series.bars {
                let ends = vec![pixel(*x, interval.start), pixel(*x, interval.end)];
                area.draw(&PathElement::new(ends, series.colour().mix(0.6).stroke_width(scale)))?;
            }
            // A point outside the panel, such as a rate of zero, breaks the line.
            let is_outside = |&(x, y): &(f64, f64)| !(self.x.contains(&x) && (self.y.start..=self.y.end).contains(&y));
            for stretch in series.points.split(is_outside) {
                let pixels: Vec<_> = stretch.iter().map(|&(x, y)| pixel(x, y)).collect();
                draw_stroke(area, series, &pixels, &pixels, scale)?;
            }
        }
        Ok(())
    }
}

fn draw_stroke<B: DrawingBackend<ErrorType: 'static>>(
    area: &DrawingArea<B, Shift>,
    series: &Series,
    line: &[(i32, i32)],
    dots: &[(i32, i32)],
    scale: u32,
) -> Drawn {
    let (colour, pen) = (series.colour(), series.colour().stroke_width((3 * scale).div_ceil(2)));
    match series.stroke {
        Stroke::Measured | Stroke::Faint => {
            area.draw(&PathElement::new(line, pen))?;
            dots.iter().try_for_each(|&dot| area.draw(&Circle::new(dot, 3 * scale, colour.filled())))?;
        }
        Stroke::Circles => dots.iter().try_for_each(|&dot| area.draw(&Circle::new(dot, 4 * scale, pen)))?,
        Stroke::Dashed => {
            area.draw(&plotters::element::DashedPathElement::new(line.iter().copied(), 6 * scale, 4 * scale, pen))?
        }
    }
    Ok(())
}
