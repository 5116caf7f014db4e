"""What a savepoint depends on. A change that fails here orphans the state of every running job."""

import pickle

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.portability import common_urns
from apache_beam.portability.api import beam_runner_api_pb2

from rackloc.pipelines.kafka.cluster import Cluster
from rackloc.pipelines.kafka.topics import Topics
from rackloc.pipelines.live.folder import Job
from rackloc.pipelines.live.source import KafkaSource
from rackloc.pipelines.live.stream import Stream
from rackloc.pipelines.runners import Runner
from rackloc.schemas.settings.site import Site


def test_labels_state_names_and_coders_stay_as_they_are(tmp_path):
    job = Job(Cluster("127.0.0.1:9092"), Topics.named(), "group")
    pipeline = beam.Pipeline("FnApiRunner", PipelineOptions([], streaming=True))
    Stream(job.cluster, job.topics, str(tmp_path), Site(), job.group).build(pipeline, job, 2)
    parts = pipeline.to_runner_api().components

    def coder(name):
        urn = parts.coders[name].spec.urn.removeprefix("beam:coder:")
        return urn + "".join(f" {coder(part)}" for part in parts.coders[name].component_coder_ids)

    steps = {}
    for transform in parts.transforms.values():
        if transform.spec.urn == common_urns.primitives.PAR_DO.urn and "/Create/" not in transform.unique_name:
            payload = beam_runner_api_pb2.ParDoPayload.FromString(transform.spec.payload)
            state = {
                name: coder(spec.bag_spec.element_coder_id or spec.read_modify_write_spec.coder_id)
                for name, spec in payload.state_specs.items()
            }
            keys = [coder(parts.pcollections[name].coder_id) for name in transform.inputs.values()]
            steps[transform.unique_name] = (state, list(payload.timer_family_specs), keys) if state else None

    keyed = ["kv:v1 string_utf8:v1 bytes:v1"]
    assert steps == {
        "Read/ReadUnbounded": None,
        "Decode": None,
        "Localize/Key": None,
        "Localize/Racks": ({"inbox": "bytes:v1", "locator": "bytes:v1", "due": "varint:v1"}, ["ts-wake"], keyed),
        "Send": None,
        "Fuse/Dispatch": None,
        "Fuse/Tags": ({"inbox": "bytes:v1", "locator": "bytes:v1", "due": "varint:v1"}, ["ts-follow"], keyed),
        "Send places": None,
        "By rack": None,
        "Saves": ({"inbox": "bytes:v1", "locator": "bytes:v1", "due": "varint:v1"}, ["ts-save"], keyed),
        "Deliver": None,
        "Ledger": ({"receipts": "bytes:v1", "safe": "varint:v1", "timer_set": "varint:v1"}, ["ts-settle"], keyed),
    }
    assert {name for name, transform in parts.transforms.items() if steps.get(transform.unique_name)} == {
        f"ref_AppliedPTransform_{name}" for name in ("Localize-Racks_12", "Fuse-Tags", "Saves", "Ledger_14")
    }


def test_key_groups_and_the_environment_stay_as_they_are(tmp_path):
    options = Runner.from_args(["--runner", "FlinkRunner"], streaming=True, folder=str(tmp_path)).options
    assert {"max_parallelism": 120, "environment_type": "PROCESS"}.items() <= options.get_all_options().items()


def test_a_stored_source_and_its_mark_still_load():
    stored = b"ccopy_reg\n_reconstructor\n(crackloc.pipelines.live.source\nKafkaSource\nc__builtin__\nobject\nNtR"
    source = pickle.loads(stored + b"(dVfolder\nV/data/job\nsVshare\nI1\nsVshares\nI2\nsb.")
    assert vars(source) == vars(KafkaSource("/data/job", 1, 2))
    mark = b'{"positions": {"3": [70, 1700]}, "watermark": 1600, "run": "a1", "polls": 9}'
    coder = source.get_checkpoint_mark_coder()
    assert coder.decode(mark).progress.cursors[3].offset == 70
    assert coder.encode(coder.decode(mark)) == mark
