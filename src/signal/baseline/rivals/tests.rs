use super::auxiliary::Auxiliary;
use super::joint::JointlyOptimised;
use super::structure::{FullRank, Lesson, Structure};
use super::subspace::{Span, Subspace};
use super::unsupervised::{Cost, Unsupervised};
use crate::Recursion::{Rls, Sg};
use crate::research::sim::Record;
use crate::settings::C32;
use crate::signal::baseline::adaptive::blind::Constrained;
use crate::signal::baseline::adaptive::testing::*;
use crate::signal::dsp::matrix::Matrix;

const SYMBOLS: usize = 160;

/// Runs a cost on `structure`, and sums the same terms densely.
fn blindly(record: &Record, cost: Cost, structure: Box<dyn Structure>) -> (Vec<C32>, Sums) {
    let signature = record.signature(0, 12);
    let (mut sums, mut weights) = (Sums::new(structure.weights(), PRIOR), signature.clone());
    let mut rival = Unsupervised { cost, structure };
    for (index, r) in record.windows(5).iter().enumerate() {
        let z = wide(rival.step(r, &signature));
        match cost {
            Cost::Modulus => sums.add(ALPHA, &(vector(r) * z.conj()), real(1.0)),
            Cost::Variance => sums.add(ALPHA, &vector(r), real(0.0)),
        }
        rival.report(&mut weights);
        if index >= 15 {
            assert_constrained(&weights, &vector(&signature));
        }
    }
    (weights, sums)
}

fn trained(record: &Record, structure: &mut dyn Structure) -> Sums {
    let mut sums = Sums::new(structure.weights(), PRIOR);
    for (window, &target) in record.windows(5).iter().zip(&record.symbols) {
        structure.learn(&Lesson { window, gain: C32::ONE, target, constraint: None });
        sums.add(ALPHA, &vector(window), wide(target));
    }
    sums
}

fn krylov(covariance: &Dense, first: &Vector, rank: usize) -> Dense {
    let powers = std::iter::successors(Some(first.clone()), |x| Some((covariance * x).normalize()));
    Dense::from_columns(&powers.take(rank).collect::<Vec<_>>())
}

#[test]
fn ccm_and_cmv_are_their_closed_forms() {
    let record = small_record(SYMBOLS);
    let p = record.signature(0, 12);
    for cost in [Cost::Modulus, Cost::Variance] {
        let structure = FullRank::new(&p, plain(Rls));
        let (weights, sums) = blindly(&record, cost, Box::new(structure));
        assert_close(&weights, &sums.solution(Some(&vector(&p))));
    }
}

#[test]
fn the_mswf_is_the_best_filter_in_the_krylov_subspace() {
    let record = small_record(SYMBOLS);
    let p = record.signature(0, 12);
    let (weights, sums) =
        blindly(&record, Cost::Modulus, Box::new(Subspace::new(Span::Krylov, &p, 3, plain(Rls))));
    assert_close(
        &weights,
        &sums.solution_within(&krylov(&sums.covariance, &vector(&p), 3), Some(&vector(&p))),
    );

    let mut structure = Subspace::new(Span::Krylov, &p, 3, plain(Rls));
    let sums = trained(&record, &mut structure);
    assert_close(
        structure.weights(),
        &sums.solution_within(&krylov(&sums.covariance, &sums.correlation, 3), None),
    );
}

#[test]
fn the_sg_mswf_stays_in_the_krylov_subspace() {
    let record = small_record(SYMBOLS);
    let p = record.signature(0, 12);
    let (weights, sums) =
        blindly(&record, Cost::Modulus, Box::new(Subspace::new(Span::Krylov, &p, 3, plain(Sg))));
    let basis = krylov(&sums.covariance, &vector(&p), 3).qr().q();
    assert_close(&weights, &(&basis * basis.adjoint() * vector(&weights)));
}

#[test]
fn eig_is_the_best_filter_among_the_principal_eigenvectors() {
    // The same 16 vectors over and over, so that R holds still while the iteration converges.
    let record = small_record(16);
    let p = record.signature(0, 12);
    let (mut structure, mut sums) = (Subspace::new(Span::Eigenvectors, &p, 3, plain(Rls)), None);
    for _ in 0..100 {
        trained(&record, &mut structure);
        let sums = sums.get_or_insert_with(|| Sums::new(&p, PRIOR));
        record
            .windows(5)
            .iter()
            .zip(&record.symbols)
            .for_each(|(r, &b)| sums.add(ALPHA, &vector(r), wide(b)));
    }
    let sums = sums.unwrap();
    let principal = sums.covariance.clone().svd(true, false).u.unwrap().columns(0, 3).into_owned();
    assert_close(structure.weights(), &sums.solution_within(&principal, None));
}

#[test]
fn the_avf_follows_its_recursion() {
    let record = small_record(SYMBOLS);
    let mut structure = Auxiliary::new(&record.signature(0, 12), 4, plain(Rls));
    let Sums { covariance: r, correlation: d } = trained(&record, &mut structure);
    let mut w = &d / d.dotc(&d);
    for _ in 0..4 {
        let g = (Dense::identity(12, 12) - &d * d.adjoint() / d.dotc(&d)) * &r * &w;
        w -= &g * (g.dotc(&(&r * &w)) / g.dotc(&(&r * &g)));
    }
    assert_close(structure.weights(), &(&w / w.dotc(&(&r * &w))));
}

#[test]
fn jio_solves_for_the_projection_and_then_for_the_filter() {
    let record = small_record(SYMBOLS);
    let (signature, delays) = (record.signature(0, 12), Matrix::shifts(record.codes[0].chips(), 5));
    let (p, mut joint) = (vector(&signature), JointlyOptimised::new(&signature, &delays, 3, plain(Rls)));
    let (mut full, mut reduced) = (Sums::new(&signature, PRIOR), Sums::new(&joint.reduced.weights, PRIOR));
    let projection =
        |joint: &JointlyOptimised| Dense::from_fn(12, 3, |i, j| wide(joint.projection.row(j)[i]));
    for window in record.windows(5).iter() {
        let (gain, s, w) = (joint.output(window).conj(), projection(&joint), vector(&joint.reduced.weights));
        joint.learn(&Lesson { window, gain, target: C32::ONE, constraint: Some(&signature) });
        let x = vector(window) * wide(gain);
        full.add(ALPHA, &x, real(1.0));
        let s = &s + (full.solution(Some(&p)) - &s * &w) * w.adjoint() / w.dotc(&w);
        assert!((projection(&joint) - &s).norm() < 1e-3);
        reduced.add(ALPHA, &(s.adjoint() * x), real(1.0));
        assert_close(joint.weights(), &(&s * reduced.solution(Some(&(s.adjoint() * &p)))));
    }
    blindly(&record, Cost::Modulus, Box::new(JointlyOptimised::new(&signature, &delays, 3, plain(Sg))));
}
