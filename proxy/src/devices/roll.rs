//! The devices that are enrolled and not revoked, as of one reading of the list.

use std::collections::{HashMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use vouchline_rvp::DevicePublicKey;

use super::List;

#[derive(Default)]
pub struct Roll {
    users: HashSet<Arc<str>>,
    keys: HashMap<DevicePublicKey, Arc<str>>,
    /// The file's inode, size and time of change.
    stamp: Option<[i128; 4]>,
}

impl Roll {
    /// `None` if the file is as it was.
    pub(super) fn reread(&self, path: Option<&Path>) -> Result<Option<Self>> {
        let file = path.and_then(|path| path.metadata().ok());
        let stamp = file.map(|file| {
            [file.ino().into(), file.size().into(), file.ctime().into(), file.ctime_nsec().into()]
        });
        if stamp.is_some() && stamp == self.stamp {
            return Ok(None);
        }
        let devices = path.map(List::read).transpose()?.into_iter().flat_map(|list| list.devices);
        let keys: HashMap<_, Arc<str>> =
            devices.filter(|each| each.revoked.is_none()).map(|each| (each.key, each.user.into())).collect();
        Ok(Some(Self { users: keys.values().cloned().collect(), keys, stamp }))
    }

    pub fn is_empty(&self) -> bool {
        self.users.is_empty()
    }

    /// The user of this name, if any device is theirs.
    pub fn user(&self, name: &str) -> Option<Arc<str>> {
        self.users.get(name).cloned()
    }

    pub(super) fn owner(&self, key: &DevicePublicKey) -> Option<&Arc<str>> {
        self.keys.get(key)
    }
}
