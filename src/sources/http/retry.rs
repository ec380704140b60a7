//! Asks a busy server again, when it says to.

use std::io;
use std::time::{Duration, Instant};

use chrono::{DateTime, NaiveDateTime, Utc};
use ureq::Body;
use ureq::http::Response;

use super::{Timeouts, header_text};
use crate::run::RunState;

const ATTEMPTS: u32 = 3;
/// A server that asks for a longer pause is given up on, unless it may be silent for that long.
const LONGEST_PAUSE: Duration = Duration::from_secs(15 * 60);
/// The user is told of a pause that is longer than this.
const BRIEF_PAUSE: Duration = Duration::from_secs(10);

/// HTTP's date, and its two obsolete forms.
const DATE_FORMATS: [&str; 3] = ["%a, %d %b %Y %T GMT", "%A, %d-%b-%y %T GMT", "%a %b %e %T %Y"];

type Outcome = Result<Response<Body>, ureq::Error>;

/// Gives the outcome of the last attempt, unless the wait for the next had to be given up.
pub fn persist(send: impl Fn() -> Outcome, timeouts: Timeouts, run: &RunState) -> Result<Outcome, String> {
    let mut outcome = send();
    for attempt in 1..ATTEMPTS {
        let backoff = timeouts.retry * (1 << (attempt - 1));
        let pause = match &outcome {
            Ok(response) if matches!(response.status().as_u16(), 408 | 429 | 502..=504) => {
                retry_after(response).unwrap_or(backoff)
            }
            // A server that has stalled once is not waited for again, and a certificate stays as it is.
            Err(ureq::Error::Io(cause))
                if !matches!(cause.kind(), io::ErrorKind::TimedOut | io::ErrorKind::InvalidData) =>
            {
                backoff
            }
            Err(ureq::Error::ConnectionFailed) => backoff,
            _ => break,
        };
        let seconds = pause.as_secs();
        if pause > LONGEST_PAUSE.max(timeouts.read) {
            return Err(format!("the server asks for a pause of {seconds} seconds; a longer --timeout waits for it"));
        } else if pause > BRIEF_PAUSE {
            run.warnings.add(format!("a busy server asked for a pause of {seconds} seconds"));
        }
        sleep(pause, run)?;
        outcome = send();
    }
    Ok(outcome)
}

fn sleep(pause: Duration, run: &RunState) -> Result<(), String> {
    let start = Instant::now();
    while let Some(rest) = pause.checked_sub(start.elapsed()) {
        run.cancellation.check().map_err(|reason| reason.message().to_owned())?;
        std::thread::sleep(rest.min(Duration::from_millis(100)));
    }
    Ok(())
}

/// A date counts from the server's own time, since its clock may differ from ours.
fn retry_after(response: &Response<Body>) -> Option<Duration> {
    let text = header_text(response, "Retry-After")?;
    text.parse().ok().map(Duration::from_secs).or_else(|| {
        let now = header_text(response, "Date").and_then(|text| date(&text)).unwrap_or_else(Utc::now);
        Some((date(&text)? - now).to_std().unwrap_or_default())
    })
}

fn date(text: &str) -> Option<DateTime<Utc>> {
    DATE_FORMATS.iter().find_map(|format| NaiveDateTime::parse_from_str(text, format).ok()).map(|time| time.and_utc())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pause_is_in_seconds_or_until_a_date() {
        for (text, seconds) in [
            ("120", Some(120)),
            ("Sun, 06 Nov 1994 08:51:00 GMT", Some(60)),
            ("Sunday, 06-Nov-94 08:52:00 GMT", Some(120)),
            ("Sun Nov  6 08:50:05 1994", Some(5)),
            ("Sun, 06 Nov 1994 08:00:00 GMT", Some(0)),
            ("soon", None),
        ] {
            let head = Response::builder().header("Date", "Sun, 06 Nov 1994 08:50:00 GMT").header("Retry-After", text);
            let response = head.body(Body::builder().data("")).unwrap();
            assert_eq!(retry_after(&response), seconds.map(Duration::from_secs), "{text}");
        }
    }
}
