package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"syscall"
	"time"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/ovs"
)

// stepLimit bounds a step of undoing that waits on another part.
const stepLimit = 4 * time.Second

// undo gives every interface back to the kernel, and removes all that the agent
// made. It works from what it finds, so it serves a guard and a successor too.
// Forwarding is restored first, and with no help from Open vSwitch. The router
// is nil in a guard.
func undo(bridge ovs.Bridge, router Router) error {
	links, err := host.ListLinks()
	errs := []error{err, host.Filter{}.Apply(), new(host.Copier).Set(nil)}
	standIns := links.StandIns()
	for _, s := range standIns {
		errs = append(errs, giveBack(s, router))
	}
	if len(standIns) > 0 {
		bridge.Name = standIns[0].Bridge // the setting may have changed since
	}
	errs = append(errs, removeBridge(bridge, len(standIns) > 0))
	for _, s := range standIns {
		errs = append(errs, removeDevice(host.StandInName(s.Device)))
	}
	return errors.Join(append(errs, removeDevice(host.TunnelOut), removeDevice(host.TunnelIn), removeDevice(host.MulticastPort))...)
}

// giveBack expects that the filter no longer mutes the device.
func giveBack(s host.StandIn, router Router) error {
	errs := []error{ovs.Evict(s.Device)}
	if router != nil {
		ctx, cancel := context.WithTimeout(context.Background(), stepLimit)
		defer cancel()
		errs = append(errs, router.UseDevice(ctx, s.Device, ""))
	}
	return errors.Join(append(errs, s.GiveBack())...)
}

// removeDevice also removes the switch's own, for when it is dead and cannot.
func removeDevice(name string) error { return errors.Join(ovs.Evict(name), host.Delete(name)) }

// removeBridge fails quietly unless the bridge was in use. A bridge that stays
// in a dead database is removed by the first attempt that finds it.
func removeBridge(bridge ovs.Bridge, used bool) error {
	ctx, cancel := context.WithTimeout(context.Background(), stepLimit)
	defer cancel()
	err := cmp.Or(bridge.Guest().Remove(ctx), bridge.Remove(ctx))
	if !used {
		return nil
	}
	if err != nil && !errors.Is(err, ovs.ErrNoDatabase) { // with none, the switch stands still
		err = errors.Join(err, disarm(bridge))
	}
	return errors.Join(err, removeDevice(bridge.Name))
}

// disarm deletes the rules of a bridge that cannot be removed. The userspace
// datapath would go on forwarding by them, beside the kernel and ever more stale.
func disarm(bridge ovs.Bridge) error {
	const patience = time.Second
	sw, err := bridge.Connect(context.Background(), patience)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED) {
		return nil // the rules went with the switch
	}
	if err == nil {
		defer sw.Close()
		_, err = sw.Reconcile(slices.Values([]rule.Rule{}))
	}
	if err != nil {
		return fmt.Errorf("the switch may still have its rules: %w", err)
	}
	return nil
}
