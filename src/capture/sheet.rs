//! Small tables with named columns, as spreadsheets save them: in any encoding, with any separator
//! and either decimal mark, below a title, and with empty rows.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::Path;

use super::Fault;
use super::text::read_text;

/// The header may stand below so many lines of title.
const MAX_TITLE_LINES: usize = 50;

#[derive(Clone, Copy)]
pub struct Column {
    name: &'static str,
    /// In lower case, and with only their letters and digits.
    aliases: &'static [&'static str],
    is_needed: bool,
}

fn plain(heading: &str) -> String {
    heading.to_lowercase().chars().filter(|mark| mark.is_alphanumeric()).collect()
}

impl Column {
    pub const fn needed(name: &'static str, aliases: &'static [&'static str]) -> Self {
        Self { name, aliases, is_needed: true }
    }

    pub const fn optional(name: &'static str, aliases: &'static [&'static str]) -> Self {
        Self { name, aliases, is_needed: false }
    }

    /// A unit in brackets does not count.
    fn place(self, headings: &[String]) -> Option<usize> {
        let fits = |heading: &String, name: &str| {
            [heading, heading.split(['(', '[']).next().unwrap_or_default()].iter().any(|own| plain(own) == name)
        };
        std::iter::once(plain(self.name).as_str())
            .chain(self.aliases.iter().copied())
            .find_map(|name| headings.iter().position(|heading| fits(heading, name)))
    }
}

pub struct Sheet {
    headings: Vec<String>,
    /// Each with its line.
    records: Vec<(u64, Vec<String>)>,
    separator: u8,
    /// Where the columns are that were asked for.
    places: Vec<(&'static str, usize)>,
}

pub struct Row<'a> {
    sheet: &'a Sheet,
    line: u64,
    cells: &'a [String],
}

fn split(text: &str, separator: u8) -> impl Iterator<Item = (u64, Vec<String>)> {
    let reader =
        csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(text.as_bytes());
    let cell = |cell: &str| cell.trim().trim_matches('"').trim().to_owned();
    let line = move |record: &csv::StringRecord| {
        record.position().map_or(0, |start| {
            start.line() + text[start.byte() as usize..].bytes().take_while(|&byte| byte == b'\n').count() as u64
        })
    };
    let records =
        reader.into_records().flatten().map(move |record| (line(&record), record.iter().map(cell).collect::<Vec<_>>()));
    records.filter(|(_, cells)| cells.iter().any(|cell| !cell.is_empty()) && !cells[0].starts_with("# "))
}

impl Sheet {
    /// The header is the first line that names all the needed `columns`.
    pub fn read(path: &Path, columns: &[Column]) -> Result<Self, Fault> {
        let (text, needed) = (read_text(path)?, || columns.iter().filter(|column| column.is_needed));
        let known = |headings: &[String]| columns.iter().filter(|column| column.place(headings).is_some()).count();
        let header = |separator| {
            let is_header = |(_, cells): &(u64, Vec<String>)| needed().all(|column| column.place(cells).is_some());
            split(&text, separator)
                .take(MAX_TITLE_LINES)
                .find(is_header)
                .map(|(line, headings)| (separator, line, headings))
        };
        let Some((separator, line, headings)) =
            b"|\t;,".iter().copied().filter_map(header).max_by_key(|found| (known(&found.2), found.2.len()))
        else {
            let names = Vec::from_iter(needed().map(|column| column.name)).join(", ");
            return Err(Fault::Malformed(format!("it needs a line that names its columns, with {names} among them")));
        };
        // A table that was pasted together repeats its header.
        let records = Vec::from_iter(split(&text, separator).filter(|record| record.0 > line && record.1 != headings));
        if records.is_empty() {
            return Err(Fault::Malformed("it has no rows".into()));
        } else if let Some((line, _)) =
            records.iter().find(|record| record.1.iter().skip(headings.len()).any(|cell| !cell.is_empty()))
        {
            return Err(Fault::Malformed(format!(
                "line {line} has more cells than the header: put quotes around a number with a comma"
            )));
        }
        let places = columns.iter().filter_map(|column| Some((column.name, column.place(&headings)?))).collect();
        Ok(Self { headings, records, separator, places })
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.records.iter().map(|(line, cells)| Row { sheet: self, line: *line, cells })
    }

    fn place(&self, column: Column) -> Option<usize> {
        self.places.iter().find(|place| place.0 == column.name).map(|place| place.1)
    }

    /// The last word of its heading.
    pub fn unit(&self, column: Column) -> &str {
        let heading = self.place(column).map_or("", |place| &self.headings[place]);
        heading
            .rsplit(|mark: char| !mark.is_alphanumeric() && mark != '/')
            .find(|word| !word.is_empty())
            .unwrap_or_default()
    }
}

impl<'a> Row<'a> {
    pub fn fault(&self, why: impl Display) -> Fault {
        Fault::Malformed(format!("line {}: {why}", self.line))
    }

    /// Empty where there is no such column.
    pub fn text(&self, column: Column) -> &'a str {
        self.sheet.place(column).and_then(|place| self.cells.get(place)).map_or("", String::as_str)
    }

    pub fn needed(&self, column: Column) -> Result<&'a str, Fault> {
        Some(self.text(column))
            .filter(|text| !text.is_empty())
            .ok_or_else(|| self.fault(format_args!("{} is empty", column.name)))
    }

    pub fn number(&self, column: Column, range: RangeInclusive<f64>) -> Result<f64, Fault> {
        let text = self.needed(column)?;
        // 1,234 is a thousand where the column also has decimal points; with commas between the cells it could be either.
        let others = || self.sheet.rows().map(|row| row.text(column));
        let is_grouped = |text: &str, mark: char| {
            text.split_once(mark)
                .is_some_and(|(head, tail)| (1..=3).contains(&head.len()) && head != "0" && tail.len() == 3)
        };
        let is_decimal = |mark: char| {
            others().any(|other| {
                other.rfind(['.', ',']).is_some_and(|place| other[place..].starts_with(mark))
                    && !is_grouped(other, mark)
            })
        };
        let plain = match [',', '.'].map(|mark| is_grouped(text, mark)) {
            [true, _] if is_decimal('.') => text.replace(',', ""),
            [_, true] if self.sheet.separator != b',' && is_decimal(',') => text.replace('.', ""),
            [true, _] if self.sheet.separator == b',' && !is_decimal(',') => {
                return Err(self.fault(format_args!(
                    "{text:?} may be thousands or decimals: write it with a point, or with no mark"
                )));
            }
            _ => text.into(),
        };
        let number =
            super::csv::number(&plain).filter(|number| range.contains(number) && !text.ends_with(char::is_alphabetic));
        number.ok_or_else(|| {
            self.fault(format_args!(
                "{} is {text:?}, and must be a number from {} to {}",
                column.name,
                range.start(),
                range.end()
            ))
        })
    }
}
