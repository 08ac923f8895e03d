package queue

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A copier feeds a shaper from a port of the userspace datapath. That sends on
// all ports by one socket, which is charged for each packet until it has left.
// Some 90 packets in a low queue would block it for OLSR too. tc's redirection,
// unlike that of nftables, queues a copy that belongs to no socket.
const (
	copierPreference = 0x6f6c
	clsactHandle     = 0xffff << 16
)

// setCopiers leaves those that the shapers need, and no other.
func setCopiers(want, before map[string]shaper) error {
	qdiscs, err := listQdiscs()
	if err != nil {
		return err
	}
	var errs []error
	needed := map[int]bool{}
	for _, name := range slices.Sorted(maps.Keys(want)) {
		s := want[name]
		if s.copies == 0 {
			continue
		}
		needed[s.copies] = true
		if err := s.setCopier(qdiscs[s.copies], before[name].index == s.index); err != nil {
			errs = append(errs, fmt.Errorf("the packets of %s are marked but not queued: %w", s.serves, err))
		}
	}
	for device, have := range qdiscs {
		if !needed[device] && hasKind(have, "clsact") && hasCopier(device) {
			errs = append(errs, removeCopier(device), removeIdleClsact(device))
		}
	}
	return errors.Join(errs...)
}

func hasKind(list []object, kind string) bool {
	return slices.ContainsFunc(list, func(o object) bool { return o.kind == kind })
}

func (s shaper) setCopier(have []object, sameQueue bool) error {
	switch {
	case hasKind(have, "ingress"):
		return errors.New("it has an ingress qdisc, which olsdn will not replace; a clsact qdisc can hold the same filters")
	case !hasKind(have, "clsact"):
		if err := change(unix.RTM_NEWQDISC, unix.NLM_F_CREATE|unix.NLM_F_EXCL, clsact(s.copies), nil); err != nil {
			return err
		}
	case hasCopier(s.copies):
		if sameQueue {
			return nil
		}
		if err := removeCopier(s.copies); err != nil {
			return err
		}
	}
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	everything := nl.TcU32Sel{Flags: nl.TC_U32_TERMINAL, Nkeys: 1, Keys: []nl.TcU32Key{{}}}
	options.AddRtAttr(nl.TCA_U32_SEL, everything.Serialize())
	action := options.AddRtAttr(nl.TCA_U32_ACT, nil).AddRtAttr(1, nil)
	action.AddRtAttr(nl.TCA_ACT_KIND, nl.ZeroTerminated("mirred"))
	redirect := nl.TcMirred{
		TcGen: nl.TcGen{Action: int32(netlink.TC_ACT_STOLEN)}, Eaction: int32(netlink.TCA_EGRESS_REDIR), Ifindex: uint32(s.index),
	}
	action.AddRtAttr(nl.TCA_ACT_OPTIONS, nil).AddRtAttr(nl.TCA_MIRRED_PARMS, redirect.Serialize())
	if err := change(unix.RTM_NEWTFILTER, unix.NLM_F_CREATE|unix.NLM_F_EXCL, copier(s.copies), options); err != nil {
		return errors.Join(fmt.Errorf("it needs u32 and mirred in the kernel: %w", err), removeIdleClsact(s.copies))
	}
	return nil
}

func clsact(device int) object {
	return object{device: device, kind: "clsact", handle: clsactHandle, parent: netlink.HANDLE_CLSACT}
}

func copier(device int) object {
	anyProtocol := native.Uint16(be.AppendUint16(nil, unix.ETH_P_ALL))
	return object{device: device, kind: "u32", parent: netlink.HANDLE_MIN_EGRESS, info: copierPreference<<16 | uint32(anyProtocol)}
}

func hasCopier(device int) bool {
	filters, _ := list(unix.RTM_GETTFILTER, object{device: device, parent: netlink.HANDLE_MIN_EGRESS}) // the device may have gone
	return slices.ContainsFunc(filters, func(o object) bool { return o.info == copier(device).info })
}

func removeCopier(device int) error { return change(unix.RTM_DELTFILTER, 0, copier(device), nil) }

// removeIdleClsact leaves one that holds someone else's filters.
func removeIdleClsact(device int) error {
	for _, side := range []uint32{netlink.HANDLE_MIN_INGRESS, netlink.HANDLE_MIN_EGRESS} {
		if filters, err := list(unix.RTM_GETTFILTER, object{device: device, parent: side}); err != nil || len(filters) > 0 {
			return err
		}
	}
	return change(unix.RTM_DELQDISC, 0, clsact(device), nil)
}
