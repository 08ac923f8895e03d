package wire

import "time"

// Time is a duration as a mantissa and an exponent in one byte
// (RFC 3626 section 18.3). It spans 62.5 ms to 3968 s.
type Time uint8

// timeStep is the scaling factor C, divided by the mantissa's 16 steps.
const timeStep = time.Second / 256

// TimeOf returns the longest Time that is no longer than d, or the shortest
// of all. The RFC rounds up; olsrd rounds down, and its tools show the result.
func TimeOf(d time.Duration) Time {
	steps := max(d/timeStep, 16)
	exponent := 0
	for ; steps >= 32; steps >>= 1 {
		exponent++
	}
	if exponent > 15 {
		return 0xff
	}
	return Time(int(steps-16)<<4 | exponent)
}

// Duration returns the time that t stands for.
func (t Time) Duration() time.Duration {
	return timeStep * time.Duration(16+t>>4) << (t & 0x0f)
}
