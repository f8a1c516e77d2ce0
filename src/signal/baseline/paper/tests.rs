use super::batch::{Design, LOADING, SYMBOLS};
use super::order::ladder;
use super::pair::{Pair, interpolator_input, reduced_input};
use super::patterns::Patterns;
use super::*;
use crate::Recursion::{Rls, Sg};
use crate::settings::config::{BranchRule, Decimation, DetectorConfig, FilterSharing};
use crate::signal::baseline::adaptive::testing::*;

const ORDER: Order = Order { rank: 4, taps: 3 };

/// V, the convolution matrix.
fn convolution(v: &[C32]) -> Dense {
    Dense::from_fn(12, 12, |i, j| i.checked_sub(j).and_then(|n| v.get(n)).map_or(real(0.0), |&v| wide(v)))
}

/// ℜ_o, the Hankel matrix.
fn hankel(x: &[C32]) -> Dense {
    Dense::from_fn(12, ORDER.taps, |i, j| x.get(i + j).map_or(real(0.0), |&x| wide(x)))
}

/// D_b.
fn decimator(pattern: &[usize]) -> Dense {
    Dense::from_fn(pattern.len(), 12, |j, at| real(f64::from(pattern[j] == at)))
}

/// u = (D ℜ_o)ᵀ w̄*.
fn seen_by_interpolator(w: &[C32], x: &[C32], pattern: &[usize]) -> Vector {
    (decimator(pattern) * hankel(x)).transpose() * vector(w).conjugate()
}

/// r̄ = D Vᴴ r.
fn seen_by_reduced(v: &[C32], x: &[C32], pattern: &[usize]) -> Vector {
    decimator(pattern) * convolution(v).adjoint() * vector(x)
}

fn bank(sharing: FilterSharing, signature: &[C32]) -> Bank {
    Bank::new(
        Patterns::new(Decimation::PreStored, 12, ORDER.rank, 5),
        ORDER.taps,
        sharing,
        signature,
        plain(Rls),
    )
}

#[test]
fn a_branch_outputs_the_product_of_its_matrices() {
    let record = small_record(30);
    let signature = record.signature(0, 12);
    for sharing in [FilterSharing::Shared, FilterSharing::PerBranch] {
        let (mut bank, mut weights) = (bank(sharing, &signature), signature.clone());
        for (r, branch) in record.windows(5).iter().zip((0..5).cycle()) {
            bank.load(r, &signature);
            let (pair, pattern) = (bank.pair(branch), bank.patterns.get(branch));
            let s = convolution(&pair.interpolator.weights) * decimator(pattern).transpose();
            let full = s * vector(&pair.reduced.weights);
            assert!((wide(bank.output(branch, r, &signature)) - full.dotc(&vector(r))).norm() < 1e-4);
            bank.held = branch;
            bank.spread(&signature, &mut weights);
            assert_close(&weights, &full);
            bank.adapt(branch, r, &signature);
        }
    }
}

#[test]
fn the_rls_recursions_are_their_closed_forms_and_keep_the_constraint() {
    let record = small_record(60);
    let (p, patterns) = (record.signature(0, 12), Patterns::new(Decimation::PreStored, 12, ORDER.rank, 3));
    let mut pair = Pair::new(ORDER.taps, patterns.get(0), &p, plain(Rls));
    let mut for_v =
        Sums::new(&pair.interpolator.weights, PRIOR * vector(&pair.reduced.weights).norm_squared());
    let mut for_w = Sums::new(&pair.reduced.weights, PRIOR);
    for (r, pattern) in record.windows(5).iter().zip((0..3).cycle().map(|b| patterns.get(b))) {
        let gain = pair.output(r, pattern, ORDER).conj();
        let p_w = seen_by_interpolator(&pair.reduced.weights, &p, pattern);
        for_v.add(ALPHA, &(seen_by_interpolator(&pair.reduced.weights, r, pattern) * wide(gain)), real(1.0));
        pair.adapt_interpolator(r, &p, pattern, gain);
        assert_close(&pair.interpolator.weights, &for_v.solution(Some(&p_w)));
        let p_bar = seen_by_reduced(&pair.interpolator.weights, &p, pattern);
        assert_constrained(&pair.reduced.weights, &p_bar);

        for_w.add(ALPHA, &(seen_by_reduced(&pair.interpolator.weights, r, pattern) * wide(gain)), real(1.0));
        pair.adapt_reduced(r, &p, pattern, gain);
        assert_close(&pair.reduced.weights, &for_w.solution(Some(&p_bar)));
        assert_constrained(&pair.reduced.weights, &p_bar);
    }
}

#[test]
fn the_sg_recursions_are_projected_steps_and_keep_the_constraint() {
    let record = small_record(40);
    let (p, pattern) = (record.signature(0, 12), [1, 4, 7, 10]);
    let mut pair = Pair::new(ORDER.taps, &pattern, &p, plain(Sg));
    let mut powers = [vector(&pair.reduced.weights).norm_squared(), 1.0];
    let mut step = |which: usize, before: &[C32], x: Vector, constraint: &Vector| {
        let on_plane = vector(before)
            + constraint * ((1.0 - constraint.dotc(&vector(before))) / constraint.norm_squared());
        let shift = &on_plane - vector(before);
        let after = gradient_step(&vector(before), &x, real(1.0), constraint, powers[which]) + shift;
        powers[which] += (x.norm_squared() / x.len() as f64 - powers[which]) / 64.0;
        after
    };
    for r in record.windows(5).iter() {
        let (gain, w) = (pair.output(r, &pattern, ORDER).conj(), pair.reduced.weights.clone());
        let (u, p_w) = (seen_by_interpolator(&w, r, &pattern), seen_by_interpolator(&w, &p, &pattern));
        let wanted = step(0, &pair.interpolator.weights, u * wide(gain), &p_w);
        pair.adapt_interpolator(r, &p, &pattern, gain);
        assert_close(&pair.interpolator.weights, &wanted);
        assert_constrained(&pair.interpolator.weights, &p_w);

        let [r_bar, p_bar] = [r, &p].map(|x| seen_by_reduced(&pair.interpolator.weights, x, &pattern));
        pair.adapt_reduced(r, &p, &pattern, gain);
        assert_close(&pair.reduced.weights, &step(1, &w, r_bar * wide(gain), &p_bar));
        assert_constrained(&pair.reduced.weights, &p_bar);
    }
}

#[test]
fn the_batch_designs_are_their_closed_forms() {
    type DenseView = fn(&[C32], &[C32], &[usize]) -> Vector;
    let record = small_record(SYMBOLS);
    let (p, patterns) = (record.signature(0, 12), Patterns::new(Decimation::PreStored, 12, ORDER.rank, 2));
    let symbols = || record.windows(5).iter().zip([patterns.get(0), patterns.get(1)].into_iter().cycle());
    let check = |mut design: Design, view: DenseView, other: &[C32], weights: &mut [C32]| {
        let mut sums = Sums::new(weights, 0.0);
        for (r, pattern) in symbols() {
            let x = view(other, r, pattern);
            sums.add(1.0, &(&x * vector(weights).dotc(&x).conj()), real(1.0));
        }
        let size = weights.len();
        sums.covariance +=
            Dense::identity(size, size) * (sums.covariance.trace() * f64::from(LOADING) / size as f64);
        design.solve(symbols(), (&p, patterns.get(1)), other, weights);
        assert_close(weights, &sums.solution(Some(&view(other, &p, patterns.get(1)))));
    };
    let (mut v, mut w) = (vec![C32::new(0.5, 0.1); ORDER.taps], vec![C32::new(0.2, -0.3); ORDER.rank]);
    check(Design::new(ORDER.taps, interpolator_input), seen_by_interpolator, &w.clone(), &mut v);
    check(
        Design::new(ORDER.rank, reduced_input),
        seen_by_reduced,
        &v.iter().map(|v| v * 0.3).collect::<Vec<_>>(),
        &mut w,
    );
}

#[test]
fn shared_filters_keep_their_level_however_long_the_switch_runs() {
    let record = small_record(6000);
    let signature = record.signature(0, 12);
    for recursion in [Rls, Sg] {
        let config = DetectorConfig { recursion, max_branches: Some(8), ..DetectorConfig::default() };
        let mut paper = Paper::new(&PaperSettings::new(&config, signature.len()), &signature);
        let powers: Vec<f32> =
            record.windows(5).iter().map(|r| paper.step(r, &signature).norm_sqr()).collect();
        let near_one = powers[5000..].iter().filter(|power| (0.5..2.0).contains(*power)).count();
        assert!(near_one > 700, "{recursion}: {near_one}");
    }
}

#[test]
fn each_scheme_has_its_patterns() {
    let all = |scheme, window, rank, branches| {
        let patterns = Patterns::new(scheme, window, rank, branches);
        (0..patterns.count()).map(|b| patterns.get(b).to_vec()).collect::<Vec<_>>()
    };
    assert_eq!(all(Decimation::Uniform, 40, 5, 1), [[0, 8, 16, 24, 32]]);
    assert_eq!(all(Decimation::PreStored, 40, 5, 16)[7..9], [[7, 15, 23, 31, 39], [8, 16, 24, 32, 0]]);
    assert_eq!(all(Decimation::Exhaustive, 4, 2, 6), [[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]]);
    for mut pattern in all(Decimation::Random, 6, 6, 8) {
        pattern.sort();
        assert_eq!(pattern, [0, 1, 2, 3, 4, 5]);
    }
    assert_eq!(
        [3, 4, 37, 40].map(|rank| exhaustive_count(40, rank)),
        [Some(9880), None, Some(9880), Some(1)]
    );
}

#[test]
fn snb_stops_early_and_sorting_stops_sooner() {
    // Branch 5 is always within 4% of the best, branch 7.
    let output = |branch: usize| C32::from([2.0, 2.0, 2.0, 2.0, 2.0, 1.101, 2.0, 1.1][branch]);
    let settled = |rule| {
        let mut switch = Switch::new(rule, 1.04, 8);
        let last = (0..3000).map(|_| switch.select(output).0).fold(0, |_, branch| branch);
        (last, switch.tried().len())
    };
    assert_eq!([BranchRule::All, BranchRule::Snb, BranchRule::SnbS].map(settled), [(7, 8), (5, 6), (7, 1)]);
}

#[test]
fn a_truncation_costs_its_weighted_cm_error() {
    let record = small_record(50);
    let (p, least) = (record.signature(0, 12), Order { rank: 3, taps: 2 });
    let mut bank = bank(FilterSharing::Shared, &p);
    let methods = [OrderSelection::AutoRank, OrderSelection::StoppingRule];
    let [mut auto_rank, mut stopping] = methods.map(|method| Truncations::new(method, ORDER, ALPHA as f32));
    let orders = [least, Order { rank: 4, taps: 2 }, Order { rank: 3, taps: 3 }, ORDER];
    let mut costs = [0.0; 4];
    for r in record.windows(5).iter() {
        bank.adapt(0, r, &p);
        auto_rank.score(&bank, 0, r, &p);
        stopping.score(&bank, 0, r, &p);
        for (order, cost) in orders.iter().zip(&mut costs) {
            let (v, w) = (
                &bank.pair(0).interpolator.weights[..order.taps],
                &bank.pair(0).reduced.weights[..order.rank],
            );
            let [z, gain] =
                [r, &p].map(|x| vector(w).dotc(&seen_by_reduced(v, x, &bank.patterns.get(0)[..order.rank])));
            *cost = ALPHA * *cost + ((z / gain).norm_sqr() - 1.0).powi(2).min(9.0);
        }
    }
    assert_close(
        &orders.map(|order| auto_rank.cost(order).into()),
        &Vector::from_iterator(4, costs.map(real)),
    );
    let cost_of = |chosen: Order| costs[orders.iter().position(|&order| order == chosen).unwrap()];
    assert!(costs.iter().all(|&cost| cost_of(auto_rank.choose()) <= cost));
    assert!(cost_of(stopping.choose()) <= costs[0]);
    assert_eq!(Truncations::new(methods[1], ORDER, 1.0).choose(), least);
    assert_eq!(ladder(ORDER).collect::<Vec<_>>(), [least, orders[1], ORDER]);
}
