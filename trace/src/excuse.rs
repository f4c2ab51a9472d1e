//! The reasons for which a difference between the shadows is no damage. This is the whole list.

macro_rules! excuses {
    ($($variant:ident $name:literal $reason:literal;)*) => {
        /// Stored traces depend on the order of these: append, and never reorder.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        #[non_exhaustive]
        pub enum Excuse { $(#[doc = $reason] $variant,)* }

        impl Excuse {
            pub const ALL: &[Excuse] = &[$(Excuse::$variant),*];

            /// The name in reports.
            pub fn name(self) -> &'static str {
                match self { $(Excuse::$variant => $name,)* }
            }

            /// Why it is no damage, for reports.
            pub fn reason(self) -> &'static str {
                match self { $(Excuse::$variant => $reason,)* }
            }
        }
    };
}

// The GPU applies the first four, since they need values that no trace holds. The analyzer applies
// the others to the counts.
excuses! {
    Noise "noise"
        "the exact result is noise from one invocation to the next, and other noise of the same spread is as good";
    PackedDigits "packed-digits"
        "a number is being split into digits, and its lowest digit can only hold its rounding";
    Converged "converged"
        "a loop that runs until it is within a tolerance may end a pass sooner or later, and arrives as close";
    UnderAPixel "under-a-pixel"
        "the coordinate moves so far from one pixel to the next that its error is finer than a rasterizer places a vertex";
    Tested "tested"
        "the shader tests for the NaN or Inf, and so has said what is to become of it";
    MovedEdge "moved-edge"
        "an edge that moves by a hair turns a few invocations completely, and nobody sees it";
    StrayPixels "stray-pixels"
        "ordinary rounding has a tail, which just passes the threshold in a pixel here and there";
    SameTexels "same-texels"
        "the texture holds nearly the same where the coordinate points instead";
    NoiseAroundZero "noise-around-zero"
        "all of the data is 0 but for rounding, so it has no scale that an error could be held to";
}
