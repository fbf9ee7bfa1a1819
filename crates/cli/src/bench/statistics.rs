//! The statistics of a few timings.

use serde::Serialize;

/// With fewer rounds than this, no difference is significant.
pub const ROUNDS_FOR_A_VERDICT: usize = 4;

/// The normal distribution's two-sided 5% point.
const SIGNIFICANT_DEVIATIONS: f64 = 1.96;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Faster,
    Slower,
    WithinNoise,
    /// There were too few rounds to tell.
    Undecided,
}

pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    let upper = values.get(values.len() / 2)?;
    Some(upper.midpoint(values[(values.len() - 1) / 2]))
}

/// The smallest and the largest value.
pub fn extremes(values: &[f64]) -> (f64, f64) {
    values
        .iter()
        .fold((f64::INFINITY, 0.0), |(low, high), &value| (low.min(value), high.max(value)))
}

pub fn geometric_mean(values: &[f64]) -> Option<f64> {
    let logarithms = values.iter().map(|value| value.ln());
    (!values.is_empty()).then(|| (logarithms.sum::<f64>() / values.len() as f64).exp())
}

/// How `times` compare with `others`, by the Mann-Whitney test. It looks only at ranks, so the
/// long tail that timings have does not mislead it.
pub fn verdict(times: &[f64], others: &[f64]) -> Verdict {
    let pairs = times.iter().flat_map(|time| others.iter().map(move |other| other.total_cmp(time)));
    let lead = pairs.map(|order| f64::from(order as i8)).sum::<f64>() / 2.0;
    let (m, n) = (times.len() as f64, others.len() as f64);
    let deviation = (m * n * (m + n + 1.0) / 12.0).sqrt();
    // The half corrects for approximating whole steps by a continuous distribution.
    let is_significant = lead.abs() - 0.5 >= SIGNIFICANT_DEVIATIONS * deviation;
    if times.len().min(others.len()) < ROUNDS_FOR_A_VERDICT {
        Verdict::Undecided
    } else if !is_significant {
        Verdict::WithinNoise
    } else if lead > 0.0 {
        Verdict::Faster
    } else {
        Verdict::Slower
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn medians_and_means() {
        assert_eq!(median([]), None);
        assert_eq!(median([9.0, 1.0, 2.0]), Some(2.0));
        assert_eq!(median([9.0, 1.0, 2.0, 4.0]), Some(3.0));
        assert_eq!(geometric_mean(&[]), None);
        assert!((geometric_mean(&[0.5, 8.0]).unwrap() - 2.0).abs() < 1e-12);
    }

    /// For five against five, the exact test allows two pairs out of order.
    #[test]
    fn verdicts_agree_with_the_exact_test() {
        let others = [10.0, 11.0, 12.0, 13.0, 14.0];
        assert_eq!(verdict(&[1.0, 2.0, 3.0, 4.0, 11.5], &others), Verdict::Faster);
        assert_eq!(verdict(&others, &[1.0, 2.0, 3.0, 4.0, 11.5]), Verdict::Slower);
        assert_eq!(verdict(&[1.0, 2.0, 3.0, 4.0, 12.5], &others), Verdict::WithinNoise);
        assert_eq!(verdict(&others, &others), Verdict::WithinNoise);
    }

    #[test]
    fn too_few_rounds_decide_nothing() {
        let apart = |rounds| verdict(&vec![1.0; rounds], &vec![2.0; rounds]);
        assert_eq!(apart(ROUNDS_FOR_A_VERDICT - 1), Verdict::Undecided);
        assert_eq!(apart(ROUNDS_FOR_A_VERDICT), Verdict::Faster);
    }
}
