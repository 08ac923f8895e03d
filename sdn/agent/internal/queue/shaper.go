package queue

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/api"
)

// queuePrefix begins the names of our IFB devices.
const queuePrefix = "olsdn-q"

// A queue that is to go gets this long to send what it holds.
const drainLimit, drainPoll = 2 * time.Second, 20 * time.Millisecond

// shaper is an IFB device with HTB on it.
type shaper struct {
	serves string // for the log
	major  uint32
	rate   uint64
	policy api.PriorityPolicy
	shares api.Shares
	// copies is the device that a copier feeds it from, or zero if the filter does.
	copies int
	index  int // of the IFB device, once that is there
}

func isQueue(link netlink.Link) bool {
	return link.Type() == "ifb" && strings.HasPrefix(link.Attrs().Name, queuePrefix)
}

// Present reports whether there are queues, whichever process made them.
func Present(links host.Links) bool { return slices.ContainsFunc(links, isQueue) }

func workingQueues(links host.Links) map[string]int {
	found := map[string]int{}
	for _, link := range links {
		if a := link.Attrs(); isQueue(link) && a.Flags&net.FlagUp != 0 {
			found[a.Name] = a.Index
		}
	}
	return found
}

// buildShapers returns those that work. One that is there is changed in place, and loses no packet.
func (k *keeper) buildShapers(want map[string]shaper, audit bool) (map[string]shaper, error) {
	built := map[string]shaper{}
	qdiscs, err := listQdiscs()
	errs := []error{err}
	for _, name := range slices.Sorted(maps.Keys(want)) {
		s := want[name]
		if s.index, err = host.MakeIFB(name); err == nil {
			if have := qdiscs[s.index]; audit || s != k.shapers[name] || !s.whole(have) {
				err = s.build(have)
			}
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("the queues for %s, which need IFB and HTB in the kernel: %w", s.serves, err))
			continue
		}
		built[name] = s
	}
	return built, errors.Join(errs...)
}

func (s shaper) classes() []class { return classes(s.rate, s.policy, s.shares) }

// whole reports whether the root and every leaf are there. A leaf goes with its class.
func (s shaper) whole(have []object) bool {
	return hasHandle(have, s.major) && !slices.ContainsFunc(s.classes(), func(c class) bool { return !hasHandle(have, c.minor<<16) })
}

func hasHandle(list []object, handle uint32) bool {
	return slices.ContainsFunc(list, func(o object) bool { return o.handle == handle })
}

func (s shaper) build(have []object) error {
	if !hasHandle(have, s.major) {
		if err := setHTB(s.index, s.major, rankOf(api.Ordinary).minor(api.SingleFlow)); err != nil {
			return err
		}
	}
	root := s.major | rootMinor
	if err := setClass(s.index, s.major, class{minor: rootMinor, quantum: fullFrame, rate: s.rate}, s.rate); err != nil {
		return err
	}
	for _, c := range s.classes() {
		if err := setClass(s.index, root, c, s.rate); err != nil {
			return err
		}
		if err := setLeaf(s.index, s.major|c.minor, s.rate, have); err != nil {
			return err
		}
	}
	return nil
}

// removeQueues deletes our IFB devices but for those to keep. Nothing may feed them any more.
func removeQueues(links host.Links, keep map[string]shaper) error {
	var errs []error
	deadline := time.Now().Add(drainLimit)
	for _, link := range links {
		if _, kept := keep[link.Attrs().Name]; isQueue(link) && !kept {
			for holdsPackets(link.Attrs().Index) && time.Now().Before(deadline) {
				time.Sleep(drainPoll)
			}
			errs = append(errs, host.Delete(link.Attrs().Name))
		}
	}
	return errors.Join(errs...)
}

func holdsPackets(device int) bool {
	qdiscs, _ := listQdiscs() // then there is nothing to wait for
	return slices.ContainsFunc(qdiscs[device], func(o object) bool { return o.waiting > 0 })
}
