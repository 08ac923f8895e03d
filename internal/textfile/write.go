package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// WriteIfChanged makes the file at path hold data, and reports whether it held
// anything else. Readers see the old content or the new, never a mix, and an
// unchanged file costs the flash nothing. A symbolic link is followed and kept.
// A new file gets perm; an existing one keeps its mode.
func WriteIfChanged(path string, data []byte, perm fs.FileMode) (changed bool, err error) {
	target := followLinks(path)
	if info, err := os.Stat(target); err == nil {
		if !info.Mode().IsRegular() {
			// Admins turn an output off with /dev/null, which a rename would destroy.
			return true, writeInPlace(target, data)
		}
		if info.Size() == int64(len(data)) && holds(target, data) {
			return false, nil
		}
		perm = info.Mode().Perm()
	}
	err = replace(target, data, perm)
	if errors.Is(err, syscall.EBUSY) {
		// A container's /etc/hosts is a mount point, and cannot be replaced.
		err = writeInPlace(target, data)
	}
	if err != nil {
		return false, fmt.Errorf("write %s: %w", path, err)
	}
	return true, nil
}

// Overwrite is WriteIfChanged for a file that may be mounted into a jail or a
// container, which would go on seeing a replaced one. The file is never empty
// meanwhile, but a reader can see a mix of old and new.
func Overwrite(path string, data []byte, perm fs.FileMode) (changed bool, err error) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return WriteIfChanged(path, data, perm)
	}
	if holds(path, data) {
		return false, nil
	}
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return false, err
	}
	if _, err = f.Write(data); err == nil {
		err = f.Truncate(int64(len(data)))
	}
	return true, errors.Join(err, f.Close())
}

// followLinks differs from filepath.EvalSymlinks in that the file at the end
// need not exist: OpenWrt's /etc has links into a /tmp that starts empty.
func followLinks(path string) string {
	const maxLinks = 40
	for range maxLinks {
		next, err := os.Readlink(path)
		if err != nil {
			break
		}
		if !filepath.IsAbs(next) {
			dir, err := filepath.EvalSymlinks(filepath.Dir(path))
			if err != nil {
				break
			}
			next = filepath.Join(dir, next)
		}
		path = next
	}
	return path
}

func holds(path string, data []byte) bool {
	old, err := os.ReadFile(path)
	return err == nil && bytes.Equal(old, data)
}

func writeInPlace(path string, data []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_TRUNC|syscall.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return errors.Join(err, f.Close())
}

func replace(path string, data []byte, perm fs.FileMode) error {
	// The leading dot keeps dnsmasq, which reads whole folders, off the half-written file.
	tmp, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	_, err = tmp.Write(data)
	if err = errors.Join(err, tmp.Chmod(perm), tmp.Sync(), tmp.Close()); err == nil {
		err = os.Rename(tmp.Name(), path)
	}
	if err != nil {
		os.Remove(tmp.Name())
	}
	return err
}
