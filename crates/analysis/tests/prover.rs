//! The prover against brute force, on small boxes of integers.

use forkast_analysis::{Atom, Budget, Context, Fact, Poly};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const REACH: i128 = 4;

/// An expression that is evaluated with none of the code under test.
#[derive(Clone, Debug)]
enum Expression {
    Number(i128),
    Unknown(u32),
    Sum(Box<[Expression; 2]>),
    Product(Box<[Expression; 2]>),
    Floor(Box<Expression>, i128),
    Quotient(Box<Expression>, i128),
}

impl Expression {
    fn value(&self, point: [i128; 3]) -> i128 {
        match self {
            Expression::Number(number) => *number,
            Expression::Unknown(index) => point[*index as usize],
            Expression::Sum(parts) => parts[0].value(point) + parts[1].value(point),
            Expression::Product(parts) => parts[0].value(point) * parts[1].value(point),
            Expression::Floor(of, divisor) => of.value(point).div_euclid(*divisor),
            Expression::Quotient(of, divisor) => of.value(point) / divisor,
        }
    }

    fn poly(&self) -> Poly {
        match self {
            Expression::Number(number) => (*number).into(),
            Expression::Unknown(index) => Atom::Param(*index).into(),
            Expression::Sum(parts) => parts[0].poly() + parts[1].poly(),
            Expression::Product(parts) => parts[0].poly() * parts[1].poly(),
            Expression::Floor(of, divisor) => of.poly().floor(*divisor),
            Expression::Quotient(of, divisor) => of.poly().quotient(*divisor),
        }
    }
}

fn expressions() -> impl Strategy<Value = Expression> {
    let number = || (-4..=4i128).prop_map(Expression::Number);
    prop_oneof![number(), (0..3u32).prop_map(Expression::Unknown)].prop_recursive(3, 10, 2, move |inner| {
        prop_oneof![
            4 => [inner.clone(), inner.clone()].prop_map(|parts| Expression::Sum(parts.into())),
            2 => (number(), inner.clone()).prop_map(|(a, b)| Expression::Product([a, b].into())),
            1 => [inner.clone(), inner.clone()].prop_map(|parts| Expression::Product(parts.into())),
            1 => (inner.clone(), 1..=4i128).prop_map(|(of, divisor)| Expression::Floor(of.into(), divisor)),
            1 => (inner, 1..=4i128).prop_map(|(of, divisor)| Expression::Quotient(of.into(), divisor)),
        ]
    })
}

fn points() -> impl Iterator<Item = [i128; 3]> {
    let axis = || -REACH..=REACH;
    axis().flat_map(move |x| axis().flat_map(move |y| axis().map(move |z| [x, y, z])))
}

fn in_the_box() -> Vec<Fact> {
    let unknowns = (0..3).map(|index| Poly::from(Atom::Param(index)));
    unknowns.flat_map(|unknown| [&unknown + REACH, -unknown + REACH]).map(Fact::Holds).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(2), ..ProptestConfig::default() })]

    #[test]
    fn normal_forms_keep_their_values(expression in expressions(), point in [-9..9i128, -9..9i128, -9..9i128]) {
        let at_point = |atom: &Atom| match *atom {
            Atom::Param(index) => Some(point[index as usize].into()),
            _ => None,
        };
        prop_assert_eq!(expression.poly().substitute(&at_point).as_constant(), Some(expression.value(point)));
    }

    /// Each fact is a disjunction. The bound that is just too tight must not be proved.
    #[test]
    fn nothing_false_is_proved(
        facts in prop::collection::vec(prop::collection::vec(expressions(), 1..3), 0..4),
        goal in expressions(),
    ) {
        let is_possible = |point: &[i128; 3]| facts.iter().all(|cases| cases.iter().any(|case| case.value(*point) >= 0));
        let either = |cases: &Vec<Expression>| match &cases[..] {
            [only] => Fact::Holds(only.poly()),
            _ => Fact::either(cases.iter().map(|case| vec![Fact::Holds(case.poly())]).collect(), Vec::new()),
        };
        let known: Vec<Fact> = facts.iter().map(either).chain(in_the_box()).collect();
        if let Some(least) = points().filter(is_possible).map(|point| goal.value(point)).min() {
            let budget = Budget::new(100_000);
            prop_assert!(!Context::new(&[], &budget).with_facts(&known).proves(&(goal.poly() - least - 1)));
        }
    }

    /// On differences of unknowns, elimination is exact.
    #[test]
    fn every_true_difference_is_proved(facts in prop::collection::vec((0..3usize, 0..3usize, -3..4i128), 1..5), (x, y) in (0..3usize, 0..3usize)) {
        let difference = |a: usize, b: usize| Poly::from(Atom::Param(a as u32)) - Poly::from(Atom::Param(b as u32));
        let known: Vec<Fact> = facts.iter().map(|&(a, b, slack)| Fact::Holds(difference(a, b) + slack)).chain(in_the_box()).collect();
        let possible = points().filter(|point| facts.iter().all(|&(a, b, slack)| point[a] - point[b] + slack >= 0));
        let least = possible.map(|point| point[x] - point[y]).min().unwrap_or(100);
        let budget = Budget::new(100_000);
        prop_assert!(Context::new(&[], &budget).with_facts(&known).proves(&(difference(x, y) - least)));
    }
}

#[test]
fn a_spent_budget_proves_nothing_new() {
    let [x, y] = [0, 1].map(|index| Poly::from(Atom::Param(index)));
    let proves = |rows| Context::new(&[], &Budget::new(rows)).with([&x, &y]).proves(&(&x + &y));
    assert!(proves(100));
    assert!(!proves(0));
}

#[test]
fn overflowing_coefficients_prove_nothing() {
    let huge = Poly::from(Atom::Param(0)) * (1 << 90) * (1 << 90);
    let budget = Budget::new(100);
    assert!(!Context::new(&[], &budget).proves(&(&huge - &huge)));
    assert!(!Context::new(&[], &budget).with([&(huge - 1)]).is_impossible());
}
