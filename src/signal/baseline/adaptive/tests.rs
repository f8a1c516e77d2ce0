use super::channel::Channel;
use super::solver::{LOADING_PERIOD, Solver, Tuning, constrain};
use super::testing::*;
use crate::Recursion::{Rls as LeastSquares, Sg};
use crate::research::sim::{Record, Scenario};
use crate::settings::C32;
use crate::signal::dsp::kernels::{dot, energy};
use crate::signal::model::geometry::Geometry;
use crate::signal::model::signature::Signature;

#[test]
fn rls_is_the_loaded_closed_form_at_every_symbol() {
    let record = small_record(150);
    let signature = record.signature(0, 12);
    for constraint in [None, Some(&signature[..])] {
        let mut solver =
            Solver::new(signature.clone(), 1.0, Tuning { loading_symbols: 2.0, ..plain(LeastSquares) });
        let mut sums = Sums::new(&signature, PRIOR);
        for (count, (r, &b)) in (1..).zip(record.windows(5).iter().zip(&record.symbols)) {
            solver.update(r, b, constraint);
            sums.add(ALPHA, &vector(r), wide(b));
            if count % LOADING_PERIOD == 0 {
                let at = count / LOADING_PERIOD % 12;
                sums.covariance[(at, at)] += 2.0 * (1.0 - ALPHA) * (12 * LOADING_PERIOD) as f64;
            }
            assert_close(&solver.weights, &sums.solution(constraint.map(vector).as_ref()));
        }
    }
}

#[test]
fn sg_is_the_projected_gradient_step_and_follows_a_moving_constraint() {
    let record = small_record(100);
    let (signature, mut weights) = (record.signature(0, 12), vec![C32::ZERO; 12]);
    constrain(&mut weights, &signature, &signature);
    let (mut solver, mut power) = (Solver::new(weights, 1.0, plain(Sg)), 1.0);
    for (r, &b) in record.windows(5).iter().zip(&record.symbols) {
        let wanted = gradient_step(&vector(&solver.weights), &vector(r), wide(b), &vector(&signature), power);
        solver.update(r, b, Some(&signature));
        assert_close(&solver.weights, &wanted);
        power += (vector(r).norm_squared() / 12.0 - power) / 64.0;
    }
    let moved = record.windows(5).row(3);
    solver.update(&signature, C32::ONE, Some(moved));
    assert_constrained(&solver.weights, &vector(moved));
}

#[test]
fn rls_survives_an_input_that_never_leaves_one_direction() {
    let x = [C32::ONE, C32::I, -C32::ONE, C32::ONE];
    let mut solver =
        Solver::new(vec![C32::ONE; 4], 1.0, Tuning { loading_symbols: 0.1, ..plain(LeastSquares) });
    (0..50_000).for_each(|_| solver.update(&x, C32::ONE, None));
    assert!((dot(&solver.weights, &x) - 1.0).norm() < 1e-3 && energy(&solver.weights) < 0.26);
}

#[test]
fn the_channel_estimator_finds_the_signature_under_strong_interference_or_without_noise() {
    for (near_far_db, ebn0_db) in [(0.0, 12.0), (20.0, 12.0), (0.0, 100.0)] {
        let record = Record::new(&Scenario { near_far_db, ebn0_db, ..Scenario::default() }, 1000).unwrap();
        let code = Signature::new(record.codes[0].chips(), Geometry { chips: 32, paths: 9, antennas: 1 });
        let mut channel = Channel::new(&code.basis, code.constraints.row(0).to_vec());
        record.windows(9).iter().for_each(|window| channel.observe(window));
        let (found, truth) = (vector(&channel.signature), vector(&record.signature(0, 40)));
        assert!(found.dotc(&truth).norm() > 0.95 * found.norm() * truth.norm(), "{near_far_db} dB");
        assert!((0.8..1.2).contains(&(found.norm() / truth.norm())), "{near_far_db} dB");
    }
}
