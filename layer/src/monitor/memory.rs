//! Memory that the GPU and the host share, and its division into regions.

use std::ptr::NonNull;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use rustc_hash::FxHashMap;

/// Regions are cut from blocks of 4 MiB, because a driver limits the number of allocations.
const BLOCK_WORDS: usize = 1 << 20;
/// Every span then starts at a multiple of 256 bytes, which suits a dynamic offset.
pub const MIN_REGION_WORDS: usize = 64;

/// Words of a buffer, as the host sees them. They are atomic because the GPU may write them at any time.
#[derive(Clone)]
pub struct Span {
    start: NonNull<AtomicU32>,
    len: usize,
    /// Where shaders find the first word.
    pub address: u64,
    /// Which of our buffers it lies in, and at which byte.
    pub buffer: usize,
    pub offset: usize,
}

// SAFETY: a span gives the same access as a `&[AtomicU32]`, which is `Send`. A Vulkan mapping
// belongs to the process, and not to the thread that made it.
unsafe impl Send for Span {}
// SAFETY: a `&[AtomicU32]` is `Sync` too.
unsafe impl Sync for Span {}

impl Span {
    /// # Safety
    ///
    /// `start` must be aligned and lead to `len` words that stay mapped for as long as the span, or
    /// any part split off it, is used. The host must access them only as atomics.
    pub unsafe fn new(start: NonNull<AtomicU32>, len: usize, address: u64, buffer: usize) -> Span {
        Span { start, len, address, buffer, offset: 0 }
    }

    pub fn words(&self) -> &[AtomicU32] {
        // SAFETY: `new` requires `len` aligned words that stay mapped while the span is used, and
        // `split_off_front` only shrinks that range. Atomics may change behind a shared reference.
        unsafe { NonNull::slice_from_raw_parts(self.start, self.len).as_ref() }
    }

    pub fn get(&self, index: usize) -> u32 {
        self.words()[index].load(Relaxed)
    }

    pub fn set(&self, index: usize, value: u32) {
        self.words()[index].store(value, Relaxed);
    }

    /// A copy of the first bytes, which the GPU has finished writing.
    pub fn bytes(&self, count: usize) -> Vec<u8> {
        let words = &self.words()[..count.div_ceil(size_of::<u32>())];
        // SAFETY: the words cover `count` bytes. Whatever wrote them has ended, so they do not change.
        unsafe { std::slice::from_raw_parts(words.as_ptr().cast::<u8>(), count) }.to_vec()
    }

    /// The first `len` words, or all if there are fewer.
    pub fn front(&self, len: usize) -> Span {
        Span { len: len.min(self.len), ..*self }
    }

    /// Takes the first `len` words off the span, if it has them.
    pub fn split_off_front(&mut self, len: usize) -> Option<Span> {
        let front = Span { len, ..*self };
        self.start = NonNull::from(self.words().get(len..)?).cast();
        self.len -= len;
        self.address += len as u64 * 4;
        self.offset += len * 4;
        Some(front)
    }

    /// Host memory that is never freed.
    #[cfg(test)]
    pub fn leaked(len: usize) -> Span {
        let words = Vec::from_iter((0..len).map(|_| AtomicU32::new(0))).leak();
        Span {
            address: words.as_ptr().addr() as u64,
            start: NonNull::from(words).cast(),
            len,
            buffer: 0,
            offset: 0,
        }
    }
}

/// Hands out spans whose sizes are powers of two, and reuses those that come back.
#[derive(Default)]
pub struct Heap {
    /// What is left of the latest block.
    rest: Option<Span>,
    free: FxHashMap<usize, Vec<Span>>,
}

impl Heap {
    /// At least `words` words, with any content. `grow` allocates a block of a given size.
    pub fn take<E>(
        &mut self,
        words: usize,
        grow: impl FnOnce(usize) -> Result<Span, E>,
    ) -> Result<Span, E> {
        let len = words.max(MIN_REGION_WORDS).next_power_of_two();
        let reused = self.free.get_mut(&len).and_then(Vec::pop);
        if let Some(span) = reused.or_else(|| self.rest.as_mut()?.split_off_front(len)) {
            return Ok(span);
        }
        if len >= BLOCK_WORDS {
            return grow(len);
        }
        let block = self.rest.insert(grow(BLOCK_WORDS)?);
        Ok(block.split_off_front(len).expect("a block is larger than this region"))
    }

    pub fn give_back(&mut self, span: Span) {
        self.free.entry(span.len).or_default().push(span);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_never_overlap_and_come_back() {
        let (mut heap, mut blocks) = (Heap::default(), 0);
        for _ in 0..3 {
            let sizes = [1, 64, 65, 5000, BLOCK_WORDS / 2, BLOCK_WORDS / 2, BLOCK_WORDS + 1, 7];
            let mut spans = sizes.map(|words| {
                let grow = |len| Ok::<_, ()>(Span::leaked(len)).inspect(|_| blocks += 1);
                let span = heap.take(words, grow).unwrap();
                assert!(span.len >= words && span.address == span.start.addr().get() as u64);
                span
            });
            spans.sort_by_key(|span| span.address);
            assert!(spans.is_sorted_by(|a, b| a.address + a.len as u64 * 4 <= b.address));
            spans.into_iter().for_each(|span| heap.give_back(span));
        }
        assert_eq!(blocks, 3);
    }
}
