//! Finds a byte in the short texts of a message. `memchr` spends longer on choosing its method than these take.

use wide::u8x16;

/// Where the first of any of the `wanted` bytes is.
#[inline(never)]
pub(crate) fn find<const N: usize>(wanted: [u8; N], text: &[u8]) -> Option<usize> {
    let lanes = wanted.map(u8x16::splat);
    let find_in = |block: [u8; 16]| {
        let block = u8x16::from_array(block);
        let found = lanes.iter().fold(u8x16::ZERO, |found, lane| found | block.simd_eq(*lane)).to_bitmask();
        (found != 0).then(|| found.trailing_zeros() as usize)
    };
    // The last block overlaps what came before it, so nothing is padded.
    if let Some(last) = text.last_chunk() {
        let mut blocks = text.as_chunks().0.iter().enumerate();
        blocks
            .find_map(|(index, block)| Some(16 * index + find_in(*block)?))
            .or_else(|| Some(text.len() - 16 + find_in(*last)?))
    } else if let Some((first, last)) = text.first_chunk().zip(text.last_chunk()) {
        let both = u128::from(u64::from_le_bytes(*first)) | u128::from(u64::from_le_bytes(*last)) << 64;
        find_in(both.to_le_bytes()).map(|at| if at < 8 { at } else { text.len() + at - 16 })
    } else {
        text.iter().position(|byte| wanted.iter().any(|each| each == byte))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_match_is_found_at_every_place_in_every_length() {
        for length in 0..70 {
            assert_eq!(find(*b"\0;<", &vec![b'x'; length]), None);
            for (first, second) in
                (0..length).flat_map(|first| (first..length).map(move |next| (first, next)))
            {
                let mut text = vec![b'x'; length];
                (text[first], text[second]) = (b';', 0xff);
                assert_eq!([find(*b"\xff;", &text), find([0xff], &text)], [Some(first), Some(second)]);
            }
        }
    }
}
