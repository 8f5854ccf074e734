//! Merges two streams that are sorted by key.

use std::cmp::Ordering;

use super::records::Key;

type Sides<A, B> = (Option<A>, Option<B>);

/// Yields every key of either stream, with what each holds for it. Both are in key order.
pub fn join<A, B, E>(
    left: impl Iterator<Item = Result<(Key, A), E>>,
    right: impl Iterator<Item = Result<(Key, B), E>>,
) -> impl Iterator<Item = Result<(Key, Sides<A, B>), E>> {
    let (mut left, mut right) = (left.peekable(), right.peekable());
    std::iter::from_fn(move || {
        let order = match (left.peek(), right.peek()) {
            (Some(Ok((left, _))), Some(Ok((right, _)))) => left.cmp(right),
            (Some(Err(_)), _) | (_, None) => Ordering::Less,
            (_, Some(Err(_))) | (None, _) => Ordering::Greater,
        };
        Some(match order {
            Ordering::Less => left.next()?.map(|(key, a)| (key, (Some(a), None))),
            Ordering::Greater => right.next()?.map(|(key, b)| (key, (None, Some(b)))),
            Ordering::Equal => {
                let (a, b) = (left.next()?, right.next()?);
                a.and_then(|(key, a)| Ok((key, (Some(a), Some(b?.1)))))
            }
        })
    })
}
