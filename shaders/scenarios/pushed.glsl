// Stores the square of a push constant, which overflows mediump if that is 256 or more.
layout(set = SET, binding = 0) buffer Data { float unused; float results[]; };
layout(push_constant) uniform Constants { float x; uint slot; layout(offset = LAST) float scale; };
void storeSquare() {
  mediump float narrow = x;
  mediump float square = narrow * narrow;
  results[slot] = square * scale;
}
