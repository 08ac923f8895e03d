package lab

import (
	"errors"
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

var errClosed = errors.New("the lab is closed")

// namespace is one node's network, mount and host name namespaces.
//
// A thread, the keeper, lives in them and starts every process of the node.
// The kernel kills those when their parent thread ends, however it ends.
type namespace struct {
	net, mount, uts *os.File
	keeperID        int
	work            chan func()
	closed          chan struct{}
}

// onSpareThread runs fn on a thread that ends with it, so that fn may change
// the thread's namespaces. It does not wait.
func onSpareThread(fn func()) {
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() != unix.Getpid() {
			fn()
			return
		}
		// The main thread cannot end, and /proc/self shows its namespaces.
		// Hold it until another thread has taken the work.
		taken := make(chan struct{})
		onSpareThread(func() {
			close(taken)
			fn()
		})
		<-taken
		runtime.UnlockOSThread()
	}()
}

func newNamespace(hostname, runDir string) (*namespace, error) {
	ns := &namespace{work: make(chan func()), closed: make(chan struct{})}
	ready := make(chan error)
	onSpareThread(func() {
		err := ns.unshare(hostname, runDir)
		ready <- err
		for err == nil {
			select {
			case fn := <-ns.work:
				fn()
			case <-ns.closed:
				return
			}
		}
	})
	if err := <-ready; err != nil {
		return nil, err
	}
	return ns, nil
}

func (ns *namespace) unshare(hostname, runDir string) error {
	if err := unix.Unshare(unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWUTS); err != nil {
		return fmt.Errorf("creating namespaces, which needs root or a user namespace: %w", err)
	}
	// Before any mount, or it would show on the machine too.
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return fmt.Errorf("making mounts private: %w", err)
	}
	for _, target := range []string{"/run", "/var/run"} {
		if info, err := os.Lstat(target); err != nil || !info.IsDir() {
			continue
		}
		if err := unix.Mount(runDir, target, "", unix.MS_BIND, ""); err != nil {
			return fmt.Errorf("mounting a private %s: %w", target, err)
		}
	}
	// sysfs shows the interfaces of the namespace that mounted it. Containers
	// refuse the mount, and the lab itself does not need it.
	_ = unix.Mount("sysfs", "/sys", "sysfs", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "")

	ns.keeperID = unix.Gettid()
	var errNet, errMount, errUTS error
	ns.net, errNet = os.Open("/proc/thread-self/ns/net")
	ns.mount, errMount = os.Open("/proc/thread-self/ns/mnt")
	ns.uts, errUTS = os.Open("/proc/thread-self/ns/uts")
	return errors.Join(errNet, errMount, errUTS, unix.Sethostname([]byte(hostname)))
}

// onKeeper runs a short fn on the keeper.
func (ns *namespace) onKeeper(fn func() error) error {
	done := make(chan error, 1)
	select {
	case ns.work <- func() { done <- fn() }:
		return <-done
	case <-ns.closed:
		return errClosed
	}
}

// enter runs fn, which may block, on a thread of its own inside the namespaces.
func (ns *namespace) enter(fn func() error) error {
	done := make(chan error, 1)
	onSpareThread(func() {
		// A failing test ends its goroutine without returning.
		err := errors.New("the function did not return")
		defer func() { done <- err }()
		if joinErr := ns.join(); joinErr != nil {
			err = joinErr
			return
		}
		err = fn()
	})
	return <-done
}

func (ns *namespace) join() error {
	dir, err := unix.Getwd()
	if err != nil {
		dir = "/"
	}
	if err := unix.Unshare(unix.CLONE_FS); err != nil {
		return err
	}
	for _, file := range []*os.File{ns.net, ns.mount, ns.uts} {
		if err := unix.Setns(int(file.Fd()), 0); err != nil {
			return fmt.Errorf("entering a node: %w", err)
		}
	}
	// Joining a mount namespace moves to its root. Stay there if the folder is hidden.
	_ = unix.Chdir(dir)
	return nil
}

func (ns *namespace) close() {
	close(ns.closed)
	ns.net.Close()
	ns.mount.Close()
	ns.uts.Close()
}
