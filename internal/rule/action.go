package rule

import "time"

// Action is one step that a rule takes. Make one with the functions below.
type Action struct {
	Op  Op
	Reg Register
	MAC MAC
	N   uint32
}

// Op is the kind of an Action.
type Op uint8

// The kinds of Action, each named after the function that makes it.
const (
	OpLoad Op = iota + 1
	OpSetEthSrc
	OpSetEthDst
	OpDecTTL
	OpForgetInPort
	OpOutput
	OpOutputReg
	OpToAgent
	OpRestart
	OpIdleAfterFIN
	OpLongerThan
)

// Load puts n in a register.
func Load(r Register, n uint32) Action { return Action{Op: OpLoad, Reg: r, N: n} }

// SetEthSrc rewrites the frame's source.
func SetEthSrc(m MAC) Action { return Action{Op: OpSetEthSrc, MAC: m} }

// SetEthDst rewrites the frame's destination.
func SetEthDst(m MAC) Action { return Action{Op: OpSetEthDst, MAC: m} }

// DecTTL lowers the TTL, and silently drops a packet that has none left.
func DecTTL() Action { return Action{Op: OpDecTTL} }

// ForgetInPort lets the packet leave by the port that it came in on, which a
// switch otherwise refuses.
func ForgetInPort() Action { return Action{Op: OpForgetInPort} }

// Output sends the packet out of a port.
func Output(p Port) Action { return Action{Op: OpOutput, N: uint32(p)} }

// OutputReg sends the packet out of the port that a register names.
func OutputReg(r Register) Action { return Action{Op: OpOutputReg, Reg: r} }

// ToAgent sends the packet to the program that controls the switch.
func ToAgent() Action { return Action{Op: OpToAgent} }

// Restart sends the packet through the tables from the first. It serves only
// for packets that the agent sends.
func Restart() Action { return Action{Op: OpRestart} }

// IdleAfterFIN shortens the rule's Idle once it has matched a TCP FIN or RST.
func IdleAfterFIN(d time.Duration) Action {
	return Action{Op: OpIdleAfterFIN, N: uint32(d / time.Second)}
}

// LongerThan sets a register's lowest bit to whether the frame has more than n bytes.
func LongerThan(n uint16, r Register) Action { return Action{Op: OpLongerThan, Reg: r, N: uint32(n)} }
