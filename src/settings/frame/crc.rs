//! A CRC of the catalogue, by name: `NAME[:be|:le]`.

use std::fmt;
use std::str::FromStr;

use crc::Algorithm;

/// Each constant's name, and its algorithm in the widest register.
macro_rules! catalogue {
    ($($name:ident)*) => {
        &[$((stringify!($name), {
            let Algorithm { width, poly, init, refin, refout, xorout, check, residue } = crc::$name;
            let (poly, init, xorout) = (poly as u128, init as u128, xorout as u128);
            let (check, residue) = (check as u128, residue as u128);
            Algorithm { width, poly, init, refin, refout, xorout, check, residue }
        })),*]
    };
}

static CATALOGUE: &[(&str, Algorithm<u128>)] = catalogue! {
    CRC_3_GSM CRC_3_ROHC CRC_4_G_704 CRC_4_INTERLAKEN CRC_5_EPC_C1G2 CRC_5_G_704 CRC_5_USB CRC_6_CDMA2000_A
    CRC_6_CDMA2000_B CRC_6_DARC CRC_6_G_704 CRC_6_GSM CRC_7_MMC CRC_7_ROHC CRC_7_UMTS CRC_8_AUTOSAR
    CRC_8_BLUETOOTH CRC_8_CDMA2000 CRC_8_DARC CRC_8_DVB_S2 CRC_8_GSM_A CRC_8_GSM_B CRC_8_HITAG
    CRC_8_I_432_1 CRC_8_I_CODE CRC_8_LTE CRC_8_MAXIM_DOW CRC_8_MIFARE_MAD CRC_8_NRSC_5 CRC_8_OPENSAFETY
    CRC_8_ROHC CRC_8_SAE_J1850 CRC_8_SMBUS CRC_8_TECH_3250 CRC_8_WCDMA CRC_10_ATM CRC_10_CDMA2000
    CRC_10_GSM CRC_11_FLEXRAY CRC_11_UMTS CRC_12_CDMA2000 CRC_12_DECT CRC_12_GSM CRC_12_UMTS CRC_13_BBC
    CRC_14_DARC CRC_14_GSM CRC_15_CAN CRC_15_MPT1327 CRC_16_ARC CRC_16_CDMA2000 CRC_16_CMS CRC_16_DDS_110
    CRC_16_DECT_R CRC_16_DECT_X CRC_16_DNP CRC_16_EN_13757 CRC_16_GENIBUS CRC_16_GSM CRC_16_IBM_3740
    CRC_16_IBM_SDLC CRC_16_ISO_IEC_14443_3_A CRC_16_KERMIT CRC_16_LJ1200 CRC_16_M17 CRC_16_MAXIM_DOW
    CRC_16_MCRF4XX CRC_16_MODBUS CRC_16_NRSC_5 CRC_16_OPENSAFETY_A CRC_16_OPENSAFETY_B CRC_16_PROFIBUS
    CRC_16_RIELLO CRC_16_SPI_FUJITSU CRC_16_T10_DIF CRC_16_TELEDISK CRC_16_TMS37157 CRC_16_UMTS CRC_16_USB
    CRC_16_XMODEM CRC_17_CAN_FD CRC_21_CAN_FD CRC_24_BLE CRC_24_FLEXRAY_A CRC_24_FLEXRAY_B
    CRC_24_INTERLAKEN CRC_24_LTE_A CRC_24_LTE_B CRC_24_OPENPGP CRC_24_OS_9 CRC_30_CDMA CRC_31_PHILIPS
    CRC_32_AIXM CRC_32_AUTOSAR CRC_32_BASE91_D CRC_32_BZIP2 CRC_32_CD_ROM_EDC CRC_32_CKSUM CRC_32_ISCSI
    CRC_32_ISO_HDLC CRC_32_JAMCRC CRC_32_MEF CRC_32_MPEG_2 CRC_32_XFER CRC_40_GSM CRC_64_ECMA_182
    CRC_64_GO_ISO CRC_64_MS CRC_64_NVME CRC_64_REDIS CRC_64_WE CRC_64_XZ CRC_82_DARC
};

/// Other names in wide use, and the catalogue's.
const ALIASES: [(&str, &str); 6] = [
    ("crc-16/ccitt-false", "crc-16/ibm-3740"),
    ("crc-16/x-25", "crc-16/ibm-sdlc"),
    ("crc-24q", "crc-24/lte-a"),
    ("crc-32", "crc-32/iso-hdlc"),
    ("crc-32c", "crc-32/iscsi"),
    ("crc-64", "crc-64/ecma-182"),
];

/// A CRC is sent in as many bits as it is wide, high bit first. A reflected one of whole bytes sends
/// its low byte first, as the protocols that use them do. `:be` and `:le` choose the byte order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Crc {
    constant: &'static str,
    pub algorithm: &'static Algorithm<u128>,
    pub low_byte_first: bool,
}

impl Crc {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        CATALOGUE.iter().map(|(constant, algorithm)| Self {
            constant,
            algorithm,
            low_byte_first: is_usually_low_byte_first(algorithm),
        })
    }

    pub(crate) fn width(self) -> usize {
        self.algorithm.width.into()
    }
}

fn is_usually_low_byte_first(algorithm: &Algorithm<u128>) -> bool {
    algorithm.refout && algorithm.width.is_multiple_of(8)
}

impl fmt::Display for Crc {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let name = self.constant.to_lowercase().replacen('_', "-", 1).replacen('_', "/", 1).replace('_', "-");
        match self.low_byte_first {
            order if order == is_usually_low_byte_first(self.algorithm) => write!(f, "{name}"),
            true => write!(f, "{name}:le"),
            false => write!(f, "{name}:be"),
        }
    }
}

impl FromStr for Crc {
    type Err = String;

    /// Takes lower case. Punctuation in the name does not matter.
    fn from_str(text: &str) -> Result<Self, String> {
        let (name, order) = text.split_once(':').unwrap_or((text, ""));
        let key = letters(name);
        let key = ALIASES.iter().find(|(alias, _)| letters(alias) == key).map_or(key, |it| letters(it.1));
        let distances = Self::all().map(|crc| (edit_distance(&key, &letters(crc.constant)), crc));
        let (distance, crc) = distances.min_by_key(|it| it.0).expect("the catalogue is not empty");
        if distance > 0 {
            return Err(format!("{name:?} is not in the CRC catalogue; the nearest name is {crc}"));
        }
        match order {
            "" => Ok(crc),
            "be" => Ok(Self { low_byte_first: false, ..crc }),
            "le" if crc.width().is_multiple_of(8) => Ok(Self { low_byte_first: true, ..crc }),
            "le" => Err(format!("{crc} is not whole bytes, so it has no byte order; leave out :le")),
            _ => Err(format!("{order:?} is no byte order; use :be or :le")),
        }
    }
}

fn letters(name: &str) -> Vec<u8> {
    name.bytes().filter(u8::is_ascii_alphanumeric).map(|byte| byte.to_ascii_lowercase()).collect()
}

/// Levenshtein's.
fn edit_distance(from: &[u8], to: &[u8]) -> usize {
    let mut row = Vec::from_iter(0..=to.len());
    for a in from {
        let mut diagonal = row[0];
        row[0] += 1;
        for (j, b) in to.iter().enumerate() {
            let least = (diagonal + usize::from(a != b)).min(row[j].min(row[j + 1]) + 1);
            diagonal = std::mem::replace(&mut row[j + 1], least);
        }
    }
    row[to.len()]
}
