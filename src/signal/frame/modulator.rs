//! Payloads to symbols and chips, and the soft forms of the mapping between bits and symbols.

use crate::settings::C32;
use crate::settings::config::{ConfigError, Modulation, UserConfig};
use crate::settings::frame::FrameFormat;
use crate::signal::coding::Encoder;
use crate::signal::model::symbol::{QUARTER_TURNS, SoftSymbol};
use crate::signal::output::{Demapper, SymbolBatch};

/// One sender's symbols, frame after frame. Each is 1, j, −1 or −j.
pub(crate) struct Modulator {
    encoder: Encoder,
    mapper: Mapper,
    endless: bool,
}

impl Modulator {
    pub fn new(format: &FrameFormat, modulation: Modulation) -> Self {
        Self { encoder: Encoder::new(format), mapper: Mapper::new(modulation), endless: format.is_endless() }
    }

    /// The next frame, from its sync word on. A refused payload changes nothing.
    pub fn symbols(&mut self, payload: &[u8]) -> Result<Vec<C32>, ConfigError> {
        let bits = self.encoder.encode(payload)?;
        Ok(self.mapper.map(&bits, !self.endless))
    }

    /// What an endless code sends after its last frame; nothing for the others.
    pub fn finish(mut self) -> Vec<C32> {
        self.mapper.map(&self.encoder.finish(), true)
    }
}

/// The symbols of these channel bits alone.
pub(super) fn modulate(bits: &[u8], modulation: Modulation) -> Vec<C32> {
    Mapper::new(modulation).map(bits, true)
}

/// The LLRs of the `symbols`' bits. Differential ones turn on from the symbol `before`, or else from 1.
pub(super) fn llrs(before: Option<SoftSymbol>, symbols: &[SoftSymbol], modulation: Modulation) -> Vec<f32> {
    let reference = symbols.first().map(|&first| SoftSymbol { value: C32::ONE, ..first });
    let mut batch = SymbolBatch::default();
    Demapper::with_llrs(modulation).demap(before.or(reference), symbols, 0, &mut batch);
    batch.llrs
}

/// The expected values of coherent symbols whose bits have these `llrs`.
pub(super) fn expected_symbols(llrs: &[f32], modulation: Modulation) -> impl Iterator<Item = C32> {
    // With E[1 − 2·bit] = tanh(L / 2) = m, the Gray code gives ((m₀ + m₁) + j (m₀ − m₁)) / 2.
    llrs.chunks_exact(modulation.bits_per_symbol()).map(|llrs| {
        let [first, last] = [llrs[0], llrs[llrs.len() - 1]].map(|llr| (llr / 2.0).tanh());
        C32::new(first + last, first - last) / 2.0
    })
}

/// Each symbol times the user's code, as often as that repeats.
pub(crate) fn spread<'a>(symbols: &'a [C32], user: &'a UserConfig) -> impl Iterator<Item = C32> + 'a {
    let code = user.code.chips();
    let chips = move || code.iter().cycle().take(code.len() * user.repeats);
    symbols.iter().flat_map(move |symbol| chips().map(move |chip| symbol * chip))
}

struct Mapper {
    modulation: Modulation,
    /// The last symbol, in quarter turns. A differential one turns on from there.
    phase: u8,
    /// Bits that do not fill a symbol yet.
    waiting: Vec<u8>,
}

impl Mapper {
    fn new(modulation: Modulation) -> Self {
        Self { modulation, phase: 0, waiting: Vec::new() }
    }

    /// If the bits are the `last`, a zero fills their last symbol.
    fn map(&mut self, bits: &[u8], last: bool) -> Vec<C32> {
        let (per_symbol, mut bits) = (self.modulation.bits_per_symbol(), [&self.waiting, bits].concat());
        if last {
            bits.resize(bits.len().next_multiple_of(per_symbol), 0);
        }
        self.waiting = bits.split_off(bits.len() / per_symbol * per_symbol);
        let symbol = |bits: &[u8]| {
            let reference = if self.modulation.is_differential() { self.phase } else { 0 };
            self.phase = (reference + Modulation::quarter_turns(bits)) % 4;
            QUARTER_TURNS[usize::from(self.phase)]
        };
        bits.chunks(per_symbol).map(symbol).collect()
    }
}

#[cfg(test)]
mod tests {
    use strum::VariantArray;

    use super::*;

    #[test]
    fn an_endless_codes_symbols_demap_to_its_bits_across_frames_of_an_odd_length() {
        let parts = [
            ("sync-word", "0x1ACFFC1D"),
            ("sync-coding", "coded"),
            ("fec", "conv:171,133:101,110"),
            ("payload-bytes", "2"),
        ];
        let (format, payloads) = (FrameFormat::from_parts(parts).unwrap(), [[1, 2], [250, 7], [0, 99]]);
        let mut encoder = Encoder::new(&format);
        let frames = payloads.map(|it| encoder.encode(&it).unwrap());
        assert!(frames.iter().any(|it| it.len() % 2 == 1));
        let bits = [frames.concat(), encoder.finish()].concat();
        for &modulation in Modulation::VARIANTS {
            let mut modulator = Modulator::new(&format, modulation);
            let sent =
                [payloads.map(|it| modulator.symbols(&it).unwrap()).concat(), modulator.finish()].concat();
            assert_eq!(sent.len(), bits.len().div_ceil(modulation.bits_per_symbol()), "{modulation}");
            let soft: Vec<_> = sent.iter().map(|&it| SoftSymbol::unbiased(it, 0.01)).collect();
            let llrs = llrs(None, &soft, modulation);
            assert!(llrs.iter().zip(&bits).all(|(&llr, &bit)| u8::from(llr < 0.0) == bit), "{modulation}");
            assert!(
                modulation.is_differential() || expected_symbols(&llrs, modulation).eq(sent),
                "{modulation}"
            );
        }
    }
}
