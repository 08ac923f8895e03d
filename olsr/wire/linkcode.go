package wire

// LinkType is the state of a link as a HELLO lists it (RFC 3626 section 18.5).
type LinkType uint8

// The link types.
const (
	LinkUnspecified LinkType = iota // the link is on another interface
	LinkAsymmetric
	LinkSymmetric
	LinkLost
)

// NeighborType is the standing of a neighbour in a HELLO (RFC 3626 section 18.6).
type NeighborType uint8

// The neighbour types.
const (
	NeighborNone NeighborType = iota
	NeighborSymmetric
	NeighborMPR
)
