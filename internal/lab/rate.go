package lab

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
)

// Rate is a speed in bits a second.
type Rate uint64

// Units of Rate.
const (
	Kbit Rate = 1e3
	Mbit Rate = 1e6
	Gbit Rate = 1e9
)

const (
	minRate = 8 * Kbit
	maxRate = 10 * Gbit

	// queueDelay is how much traffic a shaped link holds before it drops.
	queueDelay = 50 * time.Millisecond
	// burstTime lets a shaper keep its rate when its timer fires late on a busy machine.
	burstTime = 10 * time.Millisecond
	fullFrame = 1600
)

// UnmarshalText reads a rate such as 20Mbit.
func (r *Rate) UnmarshalText(text []byte) error {
	for suffix, unit := range map[string]Rate{"kbit": Kbit, "mbit": Mbit, "gbit": Gbit} {
		digits, ok := strings.CutSuffix(strings.ToLower(string(text)), suffix)
		value, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
		if bits := value * float64(unit); ok && err == nil && bits >= float64(minRate) && bits <= float64(maxRate) {
			*r = Rate(bits)
			return nil
		}
	}
	return fmt.Errorf("%q is not a rate from 8kbit to 10Gbit, such as 20Mbit", text)
}

func (r Rate) String() string {
	return strconv.FormatFloat(float64(r)/float64(Mbit), 'f', -1, 64) + "Mbit"
}

func (r Rate) bytesIn(d time.Duration) uint32 {
	return uint32(float64(r) / 8 * d.Seconds())
}

func (r Rate) burst() uint32 { return max(r.bytesIn(burstTime), 2*fullFrame) }
func (r Rate) queue() uint32 { return max(r.bytesIn(queueDelay), 10*fullFrame) }

// shape limits what an interface sends. Rate 0 lifts the limit.
func (n *Node) shape(iface string, rate Rate) error {
	link, err := n.Netlink.LinkByName(iface)
	if err != nil {
		return fmt.Errorf("%s: %s: %w", n.Name, iface, err)
	}
	if rate == 0 {
		rate = maxRate
	}
	bytes := uint64(rate / 8)
	return n.Netlink.QdiscReplace(&netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT},
		Rate:       bytes,
		Buffer:     netlink.Xmittime(bytes, rate.burst()),
		Limit:      rate.queue(),
	})
}
