//! What to read where the flags and an input's metadata both have a say.

use anyhow::{Result, bail};

use super::SourceArgs;
use crate::tools::source::{CALIBRATION, Encoding, Opened, wav};

impl SourceArgs {
    /// Joins the flags to the metadata. Where they differ the flag wins, with a warning.
    pub(super) fn reconcile(&self, mut opened: Opened, antennas: usize) -> Result<Opened> {
        let stated = opened.encoding;
        // Parsed numbers have no packing to be wrong about, but they may be I and Q in turn.
        let given = self
            .format
            .map(|given| if opened.converted { Encoding::new(stated.number, given.complex) } else { given });
        opened.encoding = stated.overridden(given);
        let is_stereo = opened.kind.starts_with(wav::KIND) && stated.complex && self.format.is_none();
        if is_stereo && self.channel.unwrap_or(0).saturating_add(antennas) > stated.channels {
            // There are not that many pairs of I and Q.
            opened.encoding = stated.overridden(Some(Encoding::new(stated.number, false)));
            opened
                .warnings
                .push(format!("reading its {} channels as real ones, not as I and Q", 2 * stated.channels));
        } else if is_stereo && stated.channels == 1 && self.channel.is_some() {
            let real = Encoding::new(stated.number, false);
            opened
                .warnings
                .push(format!("--channel 0 is its pair of I and Q; add --format {real} for the left alone"));
        } else if opened.encoding != stated && !opened.converted {
            opened.warnings.push(format!(
                "it says that it holds {stated}; reading it as {}, as --format says",
                opened.encoding
            ));
        } else if (stated.complex, stated.channels, self.channel, self.format, antennas)
            == (false, 2, None, None, 1)
        {
            opened.encoding = Encoding { complex: true, channels: 1, ..stated };
            opened
                .warnings
                .push("reading its 2 real channels as I and Q; --channel 0 or 1 takes one alone".into());
        }
        opened.encoding = self.select_channels(opened.encoding, antennas)?;
        opened.tip.take_if(|_| opened.encoding != stated);
        if let (Some(given), Some(stated)) = (self.sample_rate, opened.sample_rate_hz)
            && (given / stated - 1.0).abs() > CALIBRATION
        {
            opened.warnings.push(format!(
                "it says {stated} samples per second; reading it at {given}, as --sample-rate says"
            ));
        }
        opened.sample_rate_hz = self.sample_rate.or(opened.sample_rate_hz);
        Ok(opened)
    }

    fn select_channels(&self, encoding: Encoding, antennas: usize) -> Result<Encoding> {
        let (count, kind) = (encoding.channels, if encoding.complex { "I/Q" } else { "real" });
        let Some(last) = count.checked_sub(antennas) else {
            bail!(
                "it has {count} {kind} channel(s), too few for --antennas {antennas}; name one input for each antenna"
            )
        };
        match (self.channel, antennas) {
            (None, 1) if last > 0 => bail!(
                "it has {count} channels; choose one with --channel 0 to {last}, or several with --antennas"
            ),
            (None, _) if last > 0 => bail!(
                "it has {count} channels; choose the first of the {antennas} with --channel 0 to {last}"
            ),
            (Some(channel), _) if channel > last => {
                bail!("it has no channel {}; the last is {}", channel.saturating_add(antennas - 1), count - 1)
            }
            (channel, _) => Ok(Encoding { channel: channel.unwrap_or(0), antennas, ..encoding }),
        }
    }
}
