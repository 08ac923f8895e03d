package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
)

// Permitted returns nil if this process may build a lab.
func Permitted() error {
	done := make(chan error)
	onSpareThread(func() { done <- unix.Unshare(unix.CLONE_NEWNET | unix.CLONE_NEWNS) })
	if err := <-done; err != nil {
		return fmt.Errorf("the lab cannot create namespaces (%w): it needs root with CAP_SYS_ADMIN and CAP_NET_ADMIN, or a user namespace", err)
	}
	return nil
}

// BecomePermitted returns nil if this process may build a lab. If not, it runs
// the same command again as root of a new user namespace, and exits with its
// status. So call it before doing anything else.
func BecomePermitted() error {
	denied := Permitted()
	if denied == nil || os.Geteuid() == 0 {
		return denied
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := exec.Command(self, os.Args[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		Pdeathsig:   syscall.SIGKILL,
	}
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	if err := cmd.Start(); err != nil {
		signal.Stop(signals)
		return fmt.Errorf("the lab needs root or a user namespace, and this system refuses the latter (%w).\n"+
			"Run it with sudo, or allow them: sysctl user.max_user_namespaces=1000 kernel.unprivileged_userns_clone=1", err)
	}
	go func() {
		for s := range signals {
			_ = cmd.Process.Signal(s) // it may have ended
		}
	}()
	var exit *exec.ExitError
	if err := cmd.Wait(); err != nil && !errors.As(err, &exit) {
		return err
	}
	os.Exit(cmd.ProcessState.ExitCode())
	return nil
}
