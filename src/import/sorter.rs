//! Groups any number of items by key in bounded memory, through sorted runs on disk.
//!
//! Runs are unnamed files, so nothing of them outlives the process, however it ends.

use std::cmp::Reverse;
use std::collections::binary_heap::{BinaryHeap, PeekMut};
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Cursor, Seek, Write};
use std::marker::PhantomData;
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::{ImportError, Result};
use crate::store::directory::frame;
use crate::store::directory::records::Key;

const RUN_BYTES: usize = 32 << 20;
/// The merge holds a frame of every run, so a key with more than this takes several.
const FRAME_BYTES: usize = 64 << 10;
/// One key's items are held in memory together.
const MAX_GROUP: usize = 1_000_000;
const GROUPS_PER_BATCH: usize = 1000;

/// A key with its items.
pub type Group<T> = (Key, Vec<T>);

/// Sorts items by key, and moves them to temporary files when memory is full.
pub struct Sorter<T> {
    scratch: PathBuf,
    run_bytes: usize,
    /// Keys and items, end to end: one allocation, which goes back to the system afterwards.
    bytes: Vec<u8>,
    spans: Vec<Span>,
    runs: Vec<File>,
    item: PhantomData<T>,
}

/// A key, and the items that were pushed under it in a row.
struct Span {
    key: Range<usize>,
    end: usize,
}

/// Keys in order, each with its items in the order that they were pushed.
pub struct Groups<T> {
    runs: Vec<Box<dyn BufRead>>,
    heads: BinaryHeap<Head>,
    item: PhantomData<T>,
}

/// A run's next key, the run's number, and the items under that key.
type Head = Reverse<(Vec<u8>, usize, Vec<u8>)>;

impl<T: Serialize + DeserializeOwned> Sorter<T> {
    pub fn new(scratch: &Path) -> Self {
        let (scratch, run_bytes) = (scratch.to_owned(), RUN_BYTES);
        Self { scratch, run_bytes, bytes: vec![], spans: vec![], runs: vec![], item: PhantomData }
    }

    /// Adds an item under a key, after moving earlier items to disk if the buffer is full.
    pub fn push(&mut self, key: &Key, item: &T) -> io::Result<()> {
        if self.bytes.len() + size_of_val(self.spans.as_slice()) >= self.run_bytes {
            self.spill()?;
        }
        let key = key.as_bytes();
        let span = self.spans.pop_if(|last| {
            last.end - last.key.end < FRAME_BYTES && self.bytes.get(last.key.clone()) == Some(key)
        });
        let key = span.map(|span| span.key).unwrap_or_else(|| {
            self.bytes.extend_from_slice(key);
            self.bytes.len() - key.len()..self.bytes.len()
        });
        postcard::to_io(item, &mut self.bytes).map_err(io::Error::other)?;
        self.spans.push(Span { key, end: self.bytes.len() });
        Ok(())
    }

    /// Ends the input, and returns the items grouped by key.
    pub fn into_groups(mut self) -> io::Result<Groups<T>> {
        if !self.runs.is_empty() {
            self.spill()?;
        }
        let mut last = Vec::new();
        self.write_run(&mut last)?;
        let mut groups = Groups { runs: vec![], heads: BinaryHeap::new(), item: PhantomData };
        for mut run in self.runs {
            run.rewind()?;
            groups.runs.push(Box::new(BufReader::with_capacity(1 << 16, run)));
        }
        groups.runs.push(Box::new(Cursor::new(last)));
        for run in 0..groups.runs.len() {
            groups.heads.extend(next_head(&mut groups.runs, run)?);
        }
        Ok(groups)
    }

    fn spill(&mut self) -> io::Result<()> {
        let mut run = BufWriter::with_capacity(1 << 16, tempfile::tempfile_in(&self.scratch)?);
        self.write_run(&mut run)?;
        self.runs.push(run.into_inner()?);
        Ok(())
    }

    fn write_run(&mut self, out: &mut impl Write) -> io::Result<()> {
        let at = |range: Range<usize>| self.bytes.get(range).unwrap_or_default();
        self.spans.sort_by_key(|span| at(span.key.clone()));
        // Write one key's spans as one frame, so that the merge has fewer frames to compare.
        let (mut items, mut spans) = (Vec::new(), self.spans.iter().peekable());
        while let Some(span) = spans.next() {
            let key = at(span.key.clone());
            items.extend_from_slice(at(span.key.end..span.end));
            let goes_on = spans.peek().is_some_and(|next| at(next.key.clone()) == key);
            if !goes_on || items.len() >= FRAME_BYTES {
                frame::write(out, key, &items)?;
                items.clear();
            }
        }
        self.spans.clear();
        self.bytes.clear();
        Ok(())
    }
}

impl<T: DeserializeOwned> Groups<T> {
    /// The groups that come next and whose key starts with `part`.
    pub fn under(&mut self, part: &str) -> impl Iterator<Item = Result<(Key, Vec<T>)>> {
        let prefix = Key::of(&[part]);
        std::iter::from_fn(move || {
            let Reverse((key, ..)) = self.heads.peek()?;
            key.starts_with(prefix.as_bytes()).then(|| self.next())?
        })
    }

    /// The next groups, in a number that suits one read of the directory. `None` at the end.
    pub fn next_batch(&mut self) -> Result<Option<Vec<Group<T>>>> {
        let batch: Vec<_> = self.by_ref().take(GROUPS_PER_BATCH).collect::<Result<_>>()?;
        Ok(Some(batch).filter(|batch| !batch.is_empty()))
    }

    /// The key of the group that comes next.
    pub fn next_key(&self) -> Option<Key> {
        self.heads.peek().map(|Reverse((key, ..))| key.clone().into())
    }

    fn gather(&mut self, key: &[u8]) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while let Some(mut head) = self.heads.peek_mut().filter(|head| head.0.0 == key) {
            let Reverse((_, run, bytes)) = &*head;
            let mut rest = bytes.as_slice();
            while !rest.is_empty() {
                if items.len() == MAX_GROUP {
                    return Err(ImportError::Crowded(MAX_GROUP));
                }
                let item;
                (item, rest) = postcard::take_from_bytes(rest).map_err(io::Error::other)?;
                items.push(item);
            }
            // In place, which costs little while one run keeps the lead.
            match next_head(&mut self.runs, *run)? {
                Some(next) => *head = next,
                None => drop(PeekMut::pop(head)),
            }
        }
        Ok(items)
    }
}

impl<T: DeserializeOwned> Iterator for Groups<T> {
    type Item = Result<(Key, Vec<T>)>;

    fn next(&mut self) -> Option<Self::Item> {
        let key = self.next_key()?;
        Some(self.gather(key.as_bytes()).map(|items| (key, items)))
    }
}

fn next_head(runs: &mut [Box<dyn BufRead>], run: usize) -> io::Result<Option<Head>> {
    let frame = runs.get_mut(run).map(frame::read).transpose()?.flatten();
    Ok(frame.map(|(key, items)| Reverse((key, run, items))))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn groups_across_runs_in_key_order_and_leaves_no_file() {
        let scratch = tempfile::tempdir().unwrap();
        let mut sorter = Sorter { run_bytes: 200, ..Sorter::new(scratch.path()) };
        let mut expected = BTreeMap::<Key, Vec<u32>>::new();
        for item in 0..2000 {
            let key = Key::of(&[&(item / 3 * 7919 % 101).to_string()]);
            sorter.push(&key, &item).unwrap();
            expected.entry(key).or_default().push(item);
        }
        assert!(sorter.runs.len() > 10);
        assert_eq!(scratch.path().read_dir().unwrap().count(), 0);
        let groups: Vec<_> = sorter.into_groups().unwrap().map(Result::unwrap).collect();
        assert_eq!(groups, Vec::from_iter(expected));
    }

    #[test]
    fn a_large_group_waits_on_disk_whether_its_items_came_in_a_row_or_not() {
        let scratch = tempfile::tempdir().unwrap();
        for keys in [1, 2] {
            let mut sorter = Sorter { run_bytes: 8 * FRAME_BYTES, ..Sorter::new(scratch.path()) };
            let item = |number: usize| format!("{number:1000}");
            for number in 0..2000 {
                sorter.push(&Key::of(&[&(number % keys).to_string()]), &item(number)).unwrap();
            }
            let mut groups = sorter.into_groups().unwrap();
            assert!(groups.heads.iter().all(|Reverse((.., items))| items.len() < 2 * FRAME_BYTES));
            let (_, first) = groups.next().unwrap().unwrap();
            assert!(first.into_iter().eq((0..2000).step_by(keys).map(item)));
        }
    }

    #[test]
    fn a_group_past_the_limit_is_refused() {
        let scratch = tempfile::tempdir().unwrap();
        let (mut sorter, key) = (Sorter::new(scratch.path()), Key::of(&["one"]));
        (0..=MAX_GROUP).for_each(|_| sorter.push(&key, &0u8).unwrap());
        assert!(matches!(sorter.into_groups().unwrap().next(), Some(Err(ImportError::Crowded(_)))));
    }
}
