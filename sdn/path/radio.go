package path

import "math"

// The cross-layer metric of Syrigos et al.

// The paper's times for one 802.11n transmission, in seconds.
const (
	accessTime   = 249e-6 // contention, gaps and the block acknowledgement
	preambleTime = 20e-6
)

// The sizes in an A-MPDU of full frames, in bits.
const (
	payloadBits = 8 * 1500
	// subframeBits adds the delimiter, the QoS MAC header, LLC and the checksum, padded to four bytes.
	subframeBits = payloadBits + 8*(4+26+8+4+2)
	maxAMPDUBits = 8 * 65535
	// maxAMPDUTime is how long drivers let one last, in seconds.
	maxAMPDUTime = 4e-3
)

// Throughput is the paper's C(r): what a clean, idle link carries at a PHY rate. Both are in bit/s.
func Throughput(rate float64) float64 {
	if !(rate > 0) {
		return 0
	}
	frames := max(math.Floor(min(rate*maxAMPDUTime, maxAMPDUBits)/subframeBits), 1)
	return frames * payloadBits / (accessTime + preambleTime + frames*subframeBits/rate)
}

// Radio is one direction of a radio link.
type Radio struct {
	// Throughput is in bit/s.
	Throughput float64
	// Delivery is the share of transmissions that arrive, and Busy the share of
	// the time for which the channel is in use.
	Delivery, Busy float64
}

// Capacity is what the link carries on an idle channel, in bit/s.
func (r Radio) Capacity() float64 { return r.Delivery * r.Throughput }

// available is the paper's AC: what the link can still carry, in bit/s.
func (r Radio) available() float64 { return (1 - r.Busy) * r.Capacity() }

// Worse returns the direction that gives a link its weight, which in the paper
// is one over the lesser available capacity.
func (r Radio) Worse(back Radio) Radio {
	if back.available() < r.available() {
		return back
	}
	return r
}
