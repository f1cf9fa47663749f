//! The check digits of card and routing numbers.

pub fn passes_luhn(digits: &str) -> bool {
    let doubled =
        digit_values(digits).rev().zip([1, 2].into_iter().cycle()).map(|(digit, by)| digit * by);
    doubled.map(|product| product / 10 + product % 10).sum::<u32>() % 10 == 0
}

pub fn passes_aba(digits: &str) -> bool {
    let weighted =
        digit_values(digits).zip([3, 7, 1].into_iter().cycle()).map(|(digit, by)| digit * by);
    weighted.sum::<u32>() % 10 == 0
}

fn digit_values(digits: &str) -> impl DoubleEndedIterator<Item = u32> {
    digits.chars().filter_map(|digit| digit.to_digit(10))
}
