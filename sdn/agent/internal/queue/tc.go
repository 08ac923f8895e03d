package queue

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/olsdn/olsdn/internal/kernel"
)

// The requests are built here, since the library's would bring every qdisc,
// filter and action that it knows into olsdnd, and it lacks bfifo.

var (
	native = binary.NativeEndian
	be     = binary.BigEndian
)

const (
	// burstTime lets HTB keep its rate when its timer fires late.
	burstTime = 5 * time.Millisecond
	// fifoTime is how much of the link's time a queue holds where there is no fq_codel.
	fifoTime = 50 * time.Millisecond
	// leafMemory bounds each queue, in bytes.
	leafMemory = 1 << 20
	// tick is the kernel's unit of time for queues.
	tick = 64 * time.Nanosecond
)

// object is a qdisc, class or filter.
type object struct {
	device               int
	kind                 string
	handle, parent, info uint32
	waiting              uint32 // packets
}

func (o object) request(command, flags int) *nl.NetlinkRequest {
	req := nl.NewNetlinkRequest(command, flags)
	req.AddData(&nl.TcMsg{Ifindex: int32(o.device), Handle: o.handle, Parent: o.parent, Info: o.info})
	return req
}

func change(command, flags int, o object, options *nl.RtAttr) error {
	req := o.request(command, flags|unix.NLM_F_ACK)
	req.AddData(nl.NewRtAttr(nl.TCA_KIND, nl.ZeroTerminated(o.kind)))
	if options != nil {
		req.AddData(options)
	}
	if _, err := req.Execute(unix.NETLINK_ROUTE, 0); err != nil {
		return fmt.Errorf("%s: %w", o.kind, err)
	}
	return nil
}

func list(command int, under object) (found []object, err error) {
	messages, err := kernel.Whole(func() ([][]byte, error) {
		return under.request(command, unix.NLM_F_DUMP).Execute(unix.NETLINK_ROUTE, 0)
	})
	for _, m := range messages {
		if len(m) < nl.SizeofTcMsg {
			continue
		}
		head := nl.DeserializeTcMsg(m)
		o := object{device: int(head.Ifindex), handle: head.Handle, parent: head.Parent, info: head.Info}
		for kind, value := range kernel.Attributes(m[nl.SizeofTcMsg:]) {
			if kind == nl.TCA_KIND {
				o.kind = strings.TrimRight(string(value), "\x00")
			}
			const qlen = 28 // in struct tc_stats
			if kind == nl.TCA_STATS && len(value) >= qlen+4 {
				o.waiting = native.Uint32(value[qlen:])
			}
		}
		found = append(found, o)
	}
	return found, err
}

// listQdiscs returns those of each device.
func listQdiscs() (map[int][]object, error) {
	all, err := list(unix.RTM_GETQDISC, object{})
	byDevice := map[int][]object{}
	for _, o := range all {
		byDevice[o.device] = append(byDevice[o.device], o)
	}
	return byDevice, err
}

func setHTB(device int, handle, defaultMinor uint32) error {
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	options.AddRtAttr(nl.TCA_HTB_INIT, (&nl.TcHtbGlob{Version: 3, Rate2Quantum: 10, Defcls: defaultMinor}).Serialize())
	root := object{device: device, kind: "htb", handle: handle, parent: netlink.HANDLE_ROOT}
	return change(unix.RTM_NEWQDISC, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, root, options)
}

func setClass(device int, parent uint32, c class, ceiling uint64) error {
	spec := func(rate uint64) nl.TcRateSpec {
		return nl.TcRateSpec{Linklayer: nl.LINKLAYER_ETHERNET, Rate: uint32(min(rate/8, math.MaxUint32))}
	}
	burst := func(rate uint64) uint32 {
		return uint32(max(burstTime, 2*fullFrame*8*time.Second/time.Duration(rate)) / tick)
	}
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	options.AddRtAttr(nl.TCA_HTB_PARMS, (&nl.TcHtbCopt{
		Rate: spec(c.rate), Ceil: spec(ceiling), Buffer: burst(c.rate), Cbuffer: burst(ceiling), Quantum: c.quantum, Prio: c.precedence,
	}).Serialize())
	options.AddRtAttr(nl.TCA_HTB_RATE64, nl.Uint64Attr(c.rate/8))
	options.AddRtAttr(nl.TCA_HTB_CEIL64, nl.Uint64Attr(ceiling/8))
	return change(unix.RTM_NEWTCLASS, unix.NLM_F_CREATE, object{device: device, kind: "htb", handle: parent&^0xffff | c.minor, parent: parent}, options)
}

// setLeaf gives a class fq_codel, or a short FIFO where the kernel has none.
func setLeaf(device int, class uint32, rate uint64, have []object) error {
	const flags, packets, flows, fewestFrames = unix.NLM_F_CREATE | unix.NLM_F_REPLACE, 1024, 128, 16
	leaf := object{device: device, kind: "fq_codel", handle: class << 16, parent: class}
	if slices.ContainsFunc(have, func(o object) bool { return o.handle == leaf.handle && o.kind == leaf.kind }) {
		return nil
	}
	if !hasHandle(have, leaf.handle) {
		options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
		options.AddRtAttr(nl.TCA_FQ_CODEL_LIMIT, nl.Uint32Attr(packets))
		options.AddRtAttr(nl.TCA_FQ_CODEL_FLOWS, nl.Uint32Attr(flows))
		options.AddRtAttr(nl.TCA_FQ_CODEL_MEMORY_LIMIT, nl.Uint32Attr(leafMemory))
		if err := change(unix.RTM_NEWQDISC, flags, leaf, options); !errors.Is(err, unix.ENOENT) {
			return err
		}
	}
	leaf.kind = "bfifo"
	limit := min(max(rate/8/uint64(time.Second/fifoTime), fewestFrames*fullFrame), leafMemory)
	return change(unix.RTM_NEWQDISC, flags, leaf, nl.NewRtAttr(nl.TCA_OPTIONS, nl.Uint32Attr(uint32(limit))))
}
