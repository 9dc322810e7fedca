//! Times in UTC, as seconds since 1970.

use time::{Date, Month, OffsetDateTime};

use crate::bytes::Fields;

pub const DAY_S: i64 = 86_400;

fn civil(time_s: i64) -> OffsetDateTime {
    OffsetDateTime::from_unix_timestamp(time_s).unwrap_or(OffsetDateTime::UNIX_EPOCH)
}

/// `None` for a day or a time that does not exist.
pub fn from_civil(year: i32, [month, day, hour, minute, second]: [u8; 5]) -> Option<i64> {
    let date = Date::from_calendar_date(year, Month::try_from(month).ok()?, day).ok()?;
    Some(date.with_hms(hour, minute, second).ok()?.assume_utc().unix_timestamp())
}

/// Such as `2026-01-31T23:30:00Z`.
pub fn iso(time_s: i64) -> String {
    let time = civil(time_s);
    let (hour, minute, second) = time.to_hms();
    format!("{}T{hour:02}:{minute:02}:{second:02}Z", time.date())
}

/// COSEM's twelve bytes: year 2, month, day, weekday, hour, minute, second, hundredths, minutes to UTC 2, status.
pub fn to_cosem(time_s: i64) -> Vec<u8> {
    let time = civil(time_s);
    let ([high, low], (hour, minute, second)) = ((time.year() as u16).to_be_bytes(), time.to_hms());
    let weekday = time.weekday().number_from_monday();
    vec![high, low, time.month().into(), time.day(), weekday, hour, minute, second, 0, 0, 0, 0]
}

/// A time of day that is left open counts as 0, and so does an open time zone.
pub fn from_cosem(mut bytes: &[u8]) -> Option<i64> {
    let (year, [month, day, _, clock @ .., _]) = (bytes.word()?, bytes.array::<7>()?);
    let [hour, minute, second] = clock.map(|part| if part == 0xFF { 0 } else { part });
    let to_utc_min = bytes.word().map(|minutes| if minutes == 0x8000 { 0 } else { minutes.cast_signed() })?;
    Some(from_civil(year.into(), [month, day, hour, minute, second])? + 60 * i64::from(to_utc_min))
}
