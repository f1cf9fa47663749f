//! Card brands, by the leading digits of the number.

use std::cmp::Reverse;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum Brand {
    Unknown,
    /// Every gift card.
    LocalBrandOnly,
    Amex,
    ChinaUnionpay,
    DinersClub,
    Discover,
    Jcb,
    Maestro,
    Mastercard,
    Rupay,
    Uatp,
    Visa,
    Elo,
    Hipercard,
    Mir,
    Troy,
    Verve,
}

/// Brand, ranges of prefixes, and lengths of the whole number.
type Issuer = (Brand, &'static [RangeInclusive<u32>], &'static [usize]);

const PREFIX_DIGITS_MAX: u32 = 6;

const ISSUERS: &[Issuer] = &[
    (Brand::Visa, &[4..=4], &[13, 16, 18, 19]),
    (Brand::Mastercard, &[51..=55, 2221..=2720], &[16]),
    (Brand::Amex, &[34..=34, 37..=37], &[15]),
    (Brand::DinersClub, &[300..=305, 3095..=3095, 36..=36, 38..=39], &[14, 15, 16, 17, 18, 19]),
    (Brand::Jcb, &[3528..=3589], &[16, 17, 18, 19]),
    (Brand::Jcb, &[1800..=1800, 2131..=2131], &[15]),
    (Brand::Discover, &[6011..=6011, 644..=649, 65..=65], &[16, 17, 18, 19]),
    (Brand::ChinaUnionpay, &[62..=62, 8100..=8171], &[14, 15, 16, 17, 18, 19]),
    (
        Brand::Rupay,
        &[
            508_500..=508_999,
            606_985..=607_984,
            608_001..=608_500,
            652_150..=653_149,
            817_200..=820_199,
        ],
        &[16],
    ),
    (Brand::Maestro, &[50..=50, 56..=59, 63..=63, 67..=67], &[12, 13, 14, 15, 16, 17, 18, 19]),
    (Brand::Uatp, &[1..=1], &[15]),
    (
        Brand::Elo,
        &[
            401_178..=401_179,
            431_274..=431_274,
            438_935..=438_935,
            451_416..=451_416,
            457_393..=457_393,
            457_631..=457_632,
            504_175..=504_175,
            506_699..=506_778,
            509_000..=509_999,
            627_780..=627_780,
            636_297..=636_297,
            636_368..=636_368,
            650_031..=650_033,
            650_035..=650_051,
            650_405..=650_439,
            650_485..=650_538,
            650_541..=650_598,
            650_700..=650_718,
            650_720..=650_727,
            650_901..=650_978,
            651_652..=651_679,
            655_000..=655_019,
            655_021..=655_058,
        ],
        &[16],
    ),
    (
        Brand::Hipercard,
        &[
            384_100..=384_100,
            384_140..=384_140,
            384_160..=384_160,
            606_282..=606_282,
            637_095..=637_095,
            637_568..=637_568,
            637_599..=637_599,
            637_609..=637_609,
            637_612..=637_612,
        ],
        &[13, 16, 19],
    ),
    (Brand::Mir, &[2200..=2204], &[16, 17, 18, 19]),
    (Brand::Troy, &[9792..=9792], &[16]),
    (Brand::Verve, &[506_099..=506_198, 507_865..=507_964, 650_002..=650_027], &[16, 18, 19]),
];

/// Each range of `ISSUERS`, widened to the longest prefix.
type Widened = (RangeInclusive<u32>, &'static [usize], Brand);

/// Ranges overlap, so the longest prefixes come first.
static RANGES: LazyLock<Vec<Widened>> = LazyLock::new(|| {
    let all = ISSUERS.iter().flat_map(|issuer| issuer.1.iter().map(move |range| (range, issuer)));
    let widen = |(range, &(brand, _, lengths)): (&RangeInclusive<u32>, &Issuer)| {
        let scale = 10_u32.pow(PREFIX_DIGITS_MAX - 1 - range.start().ilog10());
        (range.start() * scale..=(range.end() + 1) * scale - 1, lengths, brand)
    };
    all.rev().sorted_by_key(|(range, _)| Reverse(range.start().ilog10())).map(widen).collect()
});

impl Brand {
    pub fn of(number: &str) -> Self {
        let prefix = number.get(..PREFIX_DIGITS_MAX as usize).and_then(|it| it.parse().ok());
        let matches = |(range, lengths, _): &&Widened| {
            range.contains(&prefix.unwrap_or(0)) && lengths.contains(&number.len())
        };
        RANGES.iter().find(matches).map_or(Self::Unknown, |(.., brand)| *brand)
    }

    /// Each range of prefixes, with the lengths of the numbers that start so.
    pub fn prefixes() -> impl Iterator<Item = (u32, u32, &'static [usize])> {
        ISSUERS.iter().flat_map(|(_, ranges, lengths)| {
            ranges.iter().map(|it| (*it.start(), *it.end(), *lengths))
        })
    }

    pub fn name(self) -> &'static str {
        self.into()
    }

    /// The brand among those that card gateways know worldwide.
    pub fn global(self) -> Self {
        match self {
            Self::Elo | Self::Hipercard | Self::Mir | Self::Troy | Self::Verve => Self::Unknown,
            global => global,
        }
    }

    /// The worldwide network that owns the brand.
    pub fn scheme(self) -> &'static str {
        match self.global() {
            Self::Unknown | Self::LocalBrandOnly => "OTHER",
            Self::Maestro => Self::Mastercard.name(),
            _ => self.name(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_prefix_decides() {
        for (number, brand, scheme) in [
            ("4508750015741019", "VISA", "VISA"),
            ("5123450000000008", "MASTERCARD", "MASTERCARD"),
            ("2223000000000007", "MASTERCARD", "MASTERCARD"),
            ("2200000000000004", "MIR", "OTHER"),
            ("4011780000000000", "ELO", "OTHER"),
            ("5067260000000000", "ELO", "OTHER"),
            ("6509210000000000", "ELO", "OTHER"),
            ("6062820000000000", "HIPERCARD", "OTHER"),
            ("9792000000000000", "TROY", "OTHER"),
            ("5060990000000000000", "VERVE", "OTHER"),
            ("30950000000000", "DINERS_CLUB", "DINERS_CLUB"),
            ("371881634498004", "AMEX", "AMEX"),
            ("30123400000000", "DINERS_CLUB", "DINERS_CLUB"),
            ("36259600000012", "DINERS_CLUB", "DINERS_CLUB"),
            ("3528000000000007", "JCB", "JCB"),
            ("180000000000002", "JCB", "JCB"),
            ("135492354874528", "UATP", "UATP"),
            ("6011003179988686", "DISCOVER", "DISCOVER"),
            ("6521490000000000", "DISCOVER", "DISCOVER"),
            ("6521500000000006", "RUPAY", "RUPAY"),
            ("5085000000000007", "RUPAY", "RUPAY"),
            ("6221260000000000", "CHINA_UNIONPAY", "CHINA_UNIONPAY"),
            ("5000000000000000005", "MAESTRO", "MASTERCARD"),
            ("6900000000000000", "UNKNOWN", "OTHER"),
        ] {
            assert_eq!(
                (Brand::of(number).name(), Brand::of(number).scheme()),
                (brand, scheme),
                "{number}"
            );
        }
    }
}
