//! Histograms as a profile stores them, and their percentiles.

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Values and how often each was seen, in ascending order. From 256 up, a value stands for those
/// up to 1% above it too.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Distribution(pub Vec<(u64, u64)>);

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Percentiles {
    pub count: u64,
    pub min: u64,
    pub p50: u64,
    pub p90: u64,
    pub p99: u64,
    pub max: u64,
    /// For 0 and for each power of two, how many values lay between it and the next.
    pub histogram: Vec<(u64, u64)>,
}

impl Distribution {
    /// Sorts the samples, and adds up those of one value.
    pub fn of(samples: impl IntoIterator<Item = (u64, u64)>) -> Distribution {
        let mut counts = BTreeMap::new();
        for (value, count) in samples.into_iter().filter(|&(_, count)| count > 0) {
            *counts.entry(value).or_default() += count;
        }
        Distribution(counts.into_iter().collect())
    }

    pub fn merge(&mut self, other: &Distribution) {
        *self = Distribution::of(self.0.iter().chain(&other.0).copied());
    }

    pub fn max(&self) -> u64 {
        self.0.iter().map(|&(value, _)| value).max().unwrap_or(0)
    }

    fn histogram(&self) -> Option<Histogram<u64>> {
        let mut histogram = Histogram::new_with_max(self.max().max(2), 2).ok()?;
        self.0.iter().for_each(|&(value, count)| histogram.saturating_record_n(value, count));
        (!histogram.is_empty()).then_some(histogram)
    }

    /// The histogram gives a bucket, and the first value that was seen in it stands for it.
    fn value_at(&self, histogram: &Histogram<u64>, quantile: f64) -> u64 {
        let bound = histogram.lowest_equivalent(histogram.value_at_quantile(quantile));
        self.0.iter().map(|&(value, _)| value).find(|&value| value >= bound).unwrap_or(bound)
    }

    pub fn quantile(&self, quantile: f64) -> Option<u64> {
        Some(self.value_at(&self.histogram()?, quantile))
    }

    pub fn percentiles(&self) -> Option<Percentiles> {
        let histogram = self.histogram()?;
        let at = |quantile| self.value_at(&histogram, quantile);
        let floor = |value: u64| value.checked_ilog2().map_or(0, |exponent| 1 << exponent);
        Some(Percentiles {
            count: histogram.len(),
            min: at(0.0),
            p50: at(0.5),
            p90: at(0.9),
            p99: at(0.99),
            max: self.max(),
            histogram: Distribution::of(self.0.iter().map(|&(value, n)| (floor(value), n))).0,
        })
    }
}
