#version 450
#ifdef ADDRESS
#extension GL_EXT_buffer_reference_uvec2 : require
#extension GL_EXT_buffer_reference : require
layout(buffer_reference) buffer Far { float value; };
#endif
#ifndef FROM
#define FROM 0
#define TO 1
#endif
// Stores three times what it reads. The other inputs are there to be declared, and are never read.
layout(set = FROM, binding = 0) readonly buffer From { float source; uint index; uvec2 address; };
layout(set = TO, binding = 0) writeonly buffer To { float result; };
#ifdef TABLE
layout(set = 2, binding = 0) uniform textureBuffer table[TABLE];
#endif
void main() {
  float value = source;
#ifdef ADDRESS
  if (index != 0) value = Far(address).value;
#endif
#ifdef TABLE
  if (index != 0) value = texelFetch(table[TABLE - 1], 0).x;
#endif
  result = value * 3.0;
}
