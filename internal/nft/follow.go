package nft

import (
	"context"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// lookGap keeps a firewall that changes all the time from costing CPU.
const lookGap = time.Second

// Follow calls look at once, and again after anything in nftables has changed, until
// look fails or ctx ends. Where the kernel has no nftables, the first call is the only one.
func Follow(ctx context.Context, look func() error) error {
	for {
		// A new socket for each look leaves no old notices to read.
		notices, err := netlink.Dial(unix.NETLINK_NETFILTER, &netlink.Config{Groups: 1 << (unix.NFNLGRP_NFTABLES - 1)})
		if err != nil {
			return look()
		}
		release := context.AfterFunc(ctx, func() { notices.Close() })
		if err = look(); err == nil {
			_, _ = notices.Receive() // an overflow tells of a change too
		}
		release()
		if notices.Close(); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(lookGap):
		}
	}
}
