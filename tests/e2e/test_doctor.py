"""sosctl doctor, on copies of /sys and /proc that the tests make up, and on a real veth pair."""

import json
import shutil
import subprocess

import pytest

from lab.network import ROOT
from lab.node import BUILD

INTEL, NVIDIA = "sys/bus/pci/devices/0000:81:00.0", "sys/bus/pci/devices/0000:82:00.0"
CPUS, NUMA = "sys/devices/system/cpu", "sys/devices/system/node"
FAR_PAGES, PAGES = (f"{NUMA}/node{n}/hugepages/hugepages-2048kB" for n in (0, 1))
PLUGINS = "usr/lib/x86_64-linux-gnu/dpdk/pmds-23.0"
# Two processors with four cores each, and two threads a core. "->" makes a symbolic link.
TUNED_SERVER = {
    "proc/cpuinfo": "processor\t: 0\nvendor_id\t: GenuineIntel",
    "proc/self/status": "Name:\tsosctl\nCapEff:\t0000000000000000",
    "proc/self/limits": "Limit  Soft Limit  Hard Limit  Units\nMax locked memory         unlimited  unlimited  bytes",
    "lib/firmware/intel/ice/ddp/ice.pkg": "",
    "sys/class/misc/tun/dev": "10:200",
    f"{CPUS}/online": "0-15",
    f"{CPUS}/isolated": "6-7,14-15",
    **{f"{CPUS}/cpu{n}/topology/thread_siblings_list": f"{n % 8},{n % 8 + 8}" for n in range(16)},
    **{f"{CPUS}/cpu{n}/cpufreq/scaling_governor": "performance" for n in range(16)},
    f"{NUMA}/node0/cpulist": "0-3,8-11",
    f"{NUMA}/node1/cpulist": "4-7,12-15",
    **{
        f"{folder}/{count}_hugepages": "512"
        for folder in (FAR_PAGES, PAGES, "sys/kernel/mm/hugepages/hugepages-2048kB")
        for count in ("nr", "free")
    },
    **{
        f"{card}/{key}": value for card in (INTEL, NVIDIA) for key, value in (("class", "0x020000"), ("numa_node", "1"))
    },
    f"{INTEL}/vendor": "0x8086",
    f"{INTEL}/device": "0x1592",
    f"{INTEL}/driver": "->../../drivers/vfio-pci",
    f"{INTEL}/iommu_group": "->../../../../kernel/iommu_groups/40",
    "sys/kernel/iommu_groups/40/devices/0000:81:00.0": "",
    "sys/kernel/iommu_groups/40/devices/0000:80:01.0": "",
    "sys/bus/pci/devices/0000:80:01.0/driver": "->../../drivers/pcieport",
    f"{NVIDIA}/vendor": "0x15b3",
    f"{NVIDIA}/driver": "->../../drivers/mlx5_core",
    f"{NVIDIA}/infiniband_verbs/uverbs0": "",
    f"{INTEL}/modalias": "pci:v00008086d00001592sv00008086sd00000002bc02sc00i00",
    "proc/sys/kernel/osrelease": "6.1.0",
    "lib/modules/6.1.0/modules.alias": "alias pci:v00008086d00001592sv*sd*bc*sc*i* ice\n"
    "alias pci:v00008086d000010EDsv*sd*bc*sc*i* ixgbevf",
    **{f"{PLUGINS}/librte_net_{name}.so.23.0": "" for name in ("ice", "ixgbe", "mlx5")},
    "sys/class/net/eth9/ifindex": "9",
    "ethtool/eth9": "Features for eth9:\nlarge-receive-offload: off [fixed]\nrx-vlan-offload: on",
}
VF = {
    f"{INTEL}/modalias": "pci:v00008086d000010EDsv00008086sd00000002bc02sc00i00",
    f"{INTEL}/physfn/net/eth9/ifindex": "9",
    f"{INTEL}/physfn/virtfn1": "->../0000:81:00.0",
    "sys/class/net/eth9/mtu": "1500",
}
VF_LINES = "9: eth9: <UP> mtu 1500\n    vf 0     link/ether 0, trust on\n    vf 1     link/ether 0, trust off"
BOND = ["81:00.0", "82:00.0"]
LOW_LIMIT = "Max locked memory         8388608  8388608  bytes"


def node_file(folder, devices=("0000:81:00.0", "0000:82:00.0"), vlan=None, mtu=None, **settings):
    node = {**json.loads((ROOT / "deploy/examples/node.json").read_text()), "workers": [6, 7], **settings}
    for port, device in zip(node["ports"], devices):
        port.update(device=device, **({"vlan": vlan} if vlan else {}), **({"mtu": mtu} if mtu else {}))
    (folder / "node.json").write_text(json.dumps(node))
    return folder / "node.json"


def doctor(folder, changes, *words, **settings):
    shutil.rmtree(folder / "host", ignore_errors=True)
    for name, content in {**TUNED_SERVER, **changes}.items():
        path = folder / "host" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if content is not None:
            path.symlink_to(content[2:]) if content.startswith("->") else path.write_text(content + "\n")
    command = [BUILD / "sosctl", "doctor", "--node", node_file(folder, **settings), "--root", folder / "host", *words]
    return subprocess.run(command, capture_output=True, text=True)


def test_a_tuned_server_has_no_findings_whatever_its_running_dataplane_has_taken(tmp_path):
    running = {"proc/70/comm": "sosrouter-datap", "proc/70/limits": LOW_LIMIT, "proc/70/status": "CapEff:\t7000"}
    for changes in ({}, {**running, f"{PAGES}/free_hugepages": "0"}):
        done = doctor(tmp_path, changes)
        assert (done.returncode, done.stdout) == (0, "the host has no faults\n")


@pytest.mark.parametrize(
    "changes, settings, level, check, mend",
    [
        ({f"{PAGES}/free_hugepages": "0"}, {}, "fault", "hugepages", f"w /{PAGES}/nr_hugepages - - - - 607"),
        ({f"{FAR_PAGES}/free_hugepages": "0"}, {}, "fault", "hugepages", f"w /{FAR_PAGES}/nr_hugepages - - - - 544"),
        ({}, {"hugepages": False}, "advice", "hugepages", "node.json"),
        ({f"{INTEL}/driver": "->ice"}, {}, "fault", "driver", "set-override 0000:81:00.0 vfio-pci"),
        ({f"{NVIDIA}/driver": "->vfio-pci"}, {}, "fault", "driver", "set-override 0000:82:00.0 mlx5_core"),
        ({f"{NVIDIA}/infiniband_verbs/uverbs0": None}, {}, "fault", "driver", "mlx5_ib"),
        ({"lib/firmware/intel/ice/ddp/ice.pkg": None}, {}, "fault", "driver", "firmware-misc-nonfree"),
        ({f"{PLUGINS}/librte_net_ice.so.23.0": None}, {}, "fault", "driver", "apt-get install librte-net-ice23"),
        ({}, {"devices": ["vdev:net_memif0", "82:00.0"]}, "fault", "driver", "apt-get install librte-net-memif23"),
        ({**VF, "ip-link/eth9": VF_LINES}, {}, "advice", "trust", "ip link set eth9 vf 1 trust on"),
        ({**VF, "ip-link/eth9": VF_LINES}, {"devices": [BOND, "af_packet:eth9"]}, "fault", "trust", "spoofchk off"),
        (VF, {"mtu": 2000}, "fault", "mtu", "ip link set eth9 mtu 2000"),
        ({"sys/class/net/eth9/mtu": "9000"}, {"devices": ["af_xdp:eth9", "82:00.0"]}, "fault", "mtu", '"mtu": 1500'),
        ({f"{INTEL}/iommu_group": None}, {}, "fault", "iommu", "intel_iommu=on"),
        ({"sys/kernel/iommu_groups/40/name": "vfio-noiommu", "proc/cpuinfo": ""}, {}, "fault", "iommu", "AMD-Vi"),
        ({"sys/bus/pci/devices/0000:80:01.0/driver": "->nvme"}, {}, "fault", "iommu", "0000:80:01.0 vfio-pci"),
        ({"etc/passwd": "sosrouter:x:990:990", "dev/vfio/40": ""}, {}, "fault", "iommu", 'KERNEL=="40"'),
        ({f"{INTEL}/class": "0x010802"}, {}, "fault", "device", "lspci"),
        ({}, {"workers": [6, 16]}, "fault", "workers", '"workers": [14, 15]'),
        ({}, {"workers": 2}, "advice", "workers", '"workers": [14, 15]'),
        ({f"{CPUS}/isolated": "3-7"}, {"workers": [3, 7]}, "advice", "numa", '"workers": [14, 15]'),
        ({f"{NVIDIA}/numa_node": "0"}, {"hugepages": False}, "advice", "numa", "slots"),
        ({}, {"workers": [7, 15]}, "advice", "isolation", '"workers": [14, 15]'),
        ({f"{CPUS}/isolated": ""}, {}, "advice", "isolation", "nohz_full=6,7"),
        ({f"{CPUS}/isolated": "9-2,x,-,99999999999"}, {}, "advice", "isolation", "nohz_full=6,7"),
        ({f"{CPUS}/cpu7/cpufreq/scaling_governor": "powersave"}, {}, "advice", "governor", "cpupower --cpu 7 "),
        ({"proc/self/limits": LOW_LIMIT}, {}, "advice", "locked memory", "ulimit -l"),
        ({"proc/70/comm": "sosrouter-datap", "proc/70/limits": LOW_LIMIT}, {}, "fault", "locked memory", "--pid 70"),
        ({}, {"devices": ["af_xdp:eth9", "82:00.0"], "vlan": 7}, "fault", "offloads", "ethtool -K eth9 rxvlan off"),
        (
            {"ethtool/eth9": "large-receive-offload: on"},
            {"devices": ["af_xdp:eth9", "82:00.0"]},
            "advice",
            "offloads",
            "lro",
        ),
        ({}, {"devices": ["af_packet:eth8", "82:00.0"]}, "fault", "device", "ip -brief link"),
    ],
)
def test_each_flaw_is_found_with_what_mends_it(tmp_path, changes, settings, level, check, mend):
    done = doctor(tmp_path, changes, "--json", **settings)
    findings = json.loads(done.stdout)["findings"]
    assert {finding["check"] for finding in findings} == {check, *(["hugepages"] if "hugepages" in settings else [])}
    [finding] = [finding for finding in findings if finding["check"] == check]
    assert finding["level"] == level and done.returncode == (level == "fault")
    assert mend in "\n".join(finding["mend"])
    subprocess.run(["bash", "-n"], input="\n".join(finding["mend"]), text=True, check=True)


def test_its_command_mends_a_real_veth_pair(network):
    network.router.ip("link add near type veth peer name far")
    path = node_file(network.folder, ["af_packet:near", "af_packet:eth2"], workers=1)
    command = network.router.command(BUILD / "sosctl", "doctor", "--node", path)
    for _ in range(2):  # it changes nothing itself
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 1 and done.stdout.startswith("FAULT  offloads: far, the other end of near")
    network.router.run("sh", "-c", done.stdout.splitlines()[1])
    assert "no faults" in network.router.run(*command[4:])


def test_mistakes_get_a_clear_error(tmp_path):
    node = node_file(tmp_path)
    for words, status, message in (
        (["doctor", "--node", tmp_path / "absent"], 1, "cannot read"),
        (["doctor", "--node", node, "--root", tmp_path], 1, "there is no sysfs"),
        (["docter"], 2, 'did you mean "doctor"?'),
        (["--json", "node", "drian"], 2, 'no command "node drian"; did you mean "drain"?'),
    ):
        done = subprocess.run([BUILD / "sosctl", *words], capture_output=True, text=True)
        assert done.returncode == status and message in done.stderr
    wrong = node_file(tmp_path, fleet={"etcd": ["10.0.0.1:2379", "http://10.0.0.2"], "certificate": "a.crt"})
    errors = subprocess.run([BUILD / "sosctl", "check", wrong], capture_output=True, text=True).stderr
    assert all(text in errors for text in ("fleet.etcd[0]: expected a URL", "private_key: missing", "with https://"))
